"""From folders of photos to the challenge's h5 files."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from pathlib import Path

from imc_pipeline.config.load import load_config
from imc_pipeline.config.schema import Config
from imc_pipeline.engine.atomic import remove_partials
from imc_pipeline.engine.cache import LostResultError
from imc_pipeline.engine.devices import Device
from imc_pipeline.engine.executor import progress_bar
from imc_pipeline.engine.locks import lock_folder
from imc_pipeline.photos.selection import Choice
from imc_pipeline.pipeline.inputs import (
    CheckedImages,
    SceneInput,
    check_counts,
    check_images,
    check_methods,
    gather,
)
from imc_pipeline.pipeline.on_demand import MatchesOnDemand, PairChooser
from imc_pipeline.pipeline.outputs import refuse_foreign_files, write_scene
from imc_pipeline.pipeline.resources import Resources, open_resources
from imc_pipeline.pipeline.scene import ScenePipeline
from imc_pipeline.pipeline.sources.files import Imports, Paths, find_imports
from imc_pipeline.provenance.summary import CURE, IncompleteRunError, RunSummary, SceneSummary
from imc_pipeline.provenance.video_frames import photos_of

CACHE_NAME = ".imc-cache"
_REBUILDS = 3


def run(
    data: Path | str,
    out: Path | str,
    config: Config | None = None,
    *,
    from_: Paths = (),
    scenes: Choice = None,
    masks: Path | str | None = None,
    pairs: Path | str | None = None,
    retrieve: int | None = None,
    sequence: int | None = None,
    skip_unreadable: bool = False,
    stereo_runs: int = 1,
    redo: str | Sequence[str] = (),
    cache: Path | str | None = None,
    workers: int | None = None,
    device: Device = "cpu",
    scheduler: str | None = None,
) -> RunSummary:
    """Extract, match and verify the photos in `data`, and write `out/<dataset>/<scene>/*.h5`.

    `config` defaults to the `a2b` preset; the other arguments are the options of `imc run`.
    Only what the cache lacks is computed, so the same call resumes a run that was stopped.
    Runs on different scenes may share `out` and the cache at the same time. If workers die on some
    images or pairs, the rest is finished and written, and an `IncompleteRunError` is raised.
    """
    config = config or load_config()
    out = Path(out)
    inputs = gather(
        photos_of(data, out),
        Path(masks) if masks else None,
        Path(pairs) if pairs else None,
        scenes,
        retrieve=retrieve,
        sequence=sequence,
    )
    inputs, imports = find_imports(from_, inputs, out)
    resources = open_resources(Path(cache or out / CACHE_NAME), workers, device, scheduler, redo)
    return run_scenes(inputs, out, config, resources, imports, skip_unreadable, stereo_runs)


def run_scenes(
    inputs: list[SceneInput],
    out: Path,
    config: Config,
    unopened: AbstractContextManager[Resources],
    imports: Imports = (),
    skip_unreadable: bool = False,
    stereo_runs: int = 1,
    choose: PairChooser | None = None,
) -> RunSummary:
    """The same on gathered inputs. The pairs that `choose` asks for join the listed ones."""
    check_counts(inputs)
    for folder in filter(Path.exists, (out / given.scene.label for given in inputs)):
        with lock_folder(folder):  # Only for the check: each scene is locked when its turn comes.
            remove_partials(folder)
            refuse_foreign_files(folder)
    with unopened as resources:
        pipeline = ScenePipeline.of(config, resources, imports, stereo_runs)
        checked = check_images(pipeline.cpu, pipeline.caches, inputs, skip_unreadable)
        check_methods(pipeline.networks, pipeline.caches, list(pipeline.methods.values()))

        sizes = [given.count() for given in inputs]
        summaries, unwritten = [], []
        with progress_bar("pairs of all scenes", sum(sizes), "pair") as bar:
            for given, images, size in zip(inputs, checked, sizes, strict=True):
                # `reconstruct` takes the same lock, so no model of older matches lands afterwards.
                with lock_folder(folder := out / given.scene.label):
                    try:
                        summaries.append(_run_scene(folder, pipeline, given, images, choose))
                    except IncompleteRunError as error:
                        unwritten.append(str(error))
                bar.update(size)
    summary = RunSummary(out, tuple(summaries))
    if lacking := [*unwritten, *filter(None, (scene.shortfall for scene in summaries))]:
        raise IncompleteRunError(f"{out} is incomplete: {'; '.join(lacking)}. {CURE}", summary)
    return summary


def _run_scene(
    folder: Path,
    pipeline: ScenePipeline,
    given: SceneInput,
    images: CheckedImages,
    choose: PairChooser | None,
) -> SceneSummary:
    before = pipeline.caches.added()

    def attempt() -> SceneSummary:
        if choose and given.listed_pairs is not None:
            (source := MatchesOnDemand(pipeline, given, images)).match(given.listed_pairs)
            choose(source)
            chosen = replace(given, listed_pairs=set(source.matches), retrieve=0)
        else:
            chosen = pipeline.with_retrieved(given, images)
        outcome = pipeline.run(chosen, images)
        computed = {
            stage: count - before[stage] for stage, count in pipeline.caches.added().items()
        }
        return write_scene(folder, pipeline, chosen, images, outcome, computed)

    # Damage found late in a cache file also takes the results already counted on from it.
    for _ in range(_REBUILDS):
        with suppress(LostResultError):
            return attempt()
    return attempt()
