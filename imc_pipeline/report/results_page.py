"""The page about one run or submission: scores where there is ground truth, and its models."""

from pathlib import Path

from imc_pipeline.challenge.belonging import locate
from imc_pipeline.challenge.submission import open_submission
from imc_pipeline.colmap.pose_table import read_pose_table
from imc_pipeline.config.schema import Task
from imc_pipeline.errors import InputError
from imc_pipeline.evaluation.benchmark.evaluate import evaluate
from imc_pipeline.evaluation.comparison.side_by_side import Comparison, Entry
from imc_pipeline.photos.selection import Choice, chosen_scenes, has_truth
from imc_pipeline.provenance.video_frames import photos_of
from imc_pipeline.report.blocks import Block, Text
from imc_pipeline.report.models_part import model_section
from imc_pipeline.report.page import check_page_file, write_page
from imc_pipeline.report.stored_scene import StoredScene, is_reconstructed

NO_SCORES = "These photos have no ground truth, so there are no scores."


def report_results(
    data: Path,
    results: Path,
    path: Path,
    *,
    models: Path | None = None,
    queries: Path | None = None,
    task: Task | None = None,
    scenes: Choice = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> list[Path]:
    """Write the page, and return the files written. `models` is `reconstruct`'s `out`, and
    `queries` is `localize`'s.

    Beside scored scenes, one without ground truth is shown only if it was reconstructed.
    """
    check_page_file(path)
    data, table = photos_of(data, results), read_pose_table(queries) if queries else None
    chosen, name = chosen_scenes(data, scenes), results.resolve().name
    with open_submission(results) as submission:
        sources = submission.find(chosen)
        held = [scene for scene in chosen if scene.label in sources]
        folders = {s: models / s if models else results / source for s, source in sources.items()}
        shown = [scene for scene in held if is_reconstructed(folders[scene.label])]
        if models and not shown:
            raise InputError(f"--models: {models} has no model, such as {held[0].label}/colmap")
        if queries and len(shown) != 1:
            raise InputError(f"--queries needs one scene with a model, and there are {len(shown)}")
        comparison, blocks = None, list[Block]()
        if task or any(map(has_truth, held)):
            unscored = [scene for scene in shown if not has_truth(scene)]
            if unscored:
                locate(submission, unscored)  # It refuses results that are of other photos.
            labels = [scene.label for scene in chosen if scene not in unscored]
            evaluation = evaluate(
                data, results, task, scenes=labels or scenes, workers=workers, scheduler=scheduler
            )
            comparison = Comparison([Entry.of(name, name, results, evaluation)])
            blocks += [Text("Models of whole scenes", "heading")] if shown else []
        else:
            shown = [scene for scene, _ in locate(submission, chosen)]
            blocks.append(Text(NO_SCORES, "note"))
        for scene in shown:
            stored = StoredScene.read(scene, submission, sources[scene.label], folders[scene.label])
            blocks.append(
                model_section(
                    stored,
                    scene is shown[0],
                    table if is_reconstructed(folders[scene.label]) else None,
                )
            )
    return write_page(path, comparison, blocks, name)
