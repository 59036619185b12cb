"""The COLMAP models and point clouds of each whole scene."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from imc_pipeline.challenge.belonging import NOT_IN_RESULTS, absent_photos, locate
from imc_pipeline.challenge.submission import open_submission
from imc_pipeline.colmap.jobs import check_seed, colmap_workers
from imc_pipeline.colmap.model_folder import models_are_current, set_model_aside, write_models
from imc_pipeline.engine.executor import Executor, Failure
from imc_pipeline.engine.locks import lock_folder
from imc_pipeline.errors import InputError
from imc_pipeline.photos.formats import is_video
from imc_pipeline.photos.scenes import Scene, pair_key
from imc_pipeline.photos.selection import Choice
from imc_pipeline.provenance.video_frames import photos_of
from imc_pipeline.sfm.added_photos import match_added_photos
from imc_pipeline.sfm.calibration.given import Cameras, Sharing, scenes_and_cameras
from imc_pipeline.sfm.frame.given import Framing, earlier_models, given_framing
from imc_pipeline.sfm.from_results import SceneResults, read_view_graph
from imc_pipeline.sfm.jobs import Mapped, map_scene
from imc_pipeline.sfm.matching import Matching, can_match_again
from imc_pipeline.sfm.verdict.causes import Note, cause_of_no_model
from imc_pipeline.sfm.verdict.record import Verdict
from imc_pipeline.sfm.view_graph import ViewGraph

Built = Mapped | Failure

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SceneModel:
    """A scene's largest model."""

    scene: Scene
    folder: Path | None
    """Holds the binary model and points.ply; None if COLMAP failed."""
    registered: list[str]
    """The ids of the images in the model."""
    points: int
    reprojection_error: float
    """The mean, in pixels."""
    failures: dict[str, str]
    """Why the "model" failed, if it did, and each pair that COLMAP crashed on."""
    others: list["SceneModel"] = field(default_factory=list)
    """The smaller models, such as those of other sites."""
    left_out: dict[str, str] = field(default_factory=dict)
    """For each image that is in none of them, the cause and what to try."""
    verdict: Verdict = field(default_factory=Verdict)
    """What became of all the scene's photos and pairs, and where it was split. Each of the `others`
    has the same one."""


@dataclass(frozen=True)
class Reconstructor:
    """From results to models, for `reconstruct` and for the exports."""

    cameras: Cameras
    executor: Executor
    matching: Matching
    seed: int = 0
    framings: Mapping[str, Framing] = field(default_factory=dict)
    """By the scenes' labels."""

    def view_graph(self, results: SceneResults) -> ViewGraph:
        return read_view_graph(results, self.cameras, self.executor, self.seed)

    def models(self, located: Sequence[SceneResults]) -> Iterator[tuple[Scene, ViewGraph, Built]]:
        """A scene with turned photos is matched and mapped again, once the others are done."""
        by_label, turned = {one.scene.label: one for one in located}, []
        for (scene, graph, _), built in self._mapped(located):
            results = by_label[scene.label]
            if isinstance(built, Mapped) and built.has_turned_photos and can_match_again(results):
                turned.append((results, graph, built))
            else:
                yield scene, graph, built
        for results, graph, built in turned:
            yield results.scene, *(self._over_rotations(results, built) or (graph, built))

    def _over_rotations(
        self, results: SceneResults, first: Mapped
    ) -> tuple[ViewGraph, Mapped] | None:
        """None if that fails, or joins less than the `first` attempt, which then stands."""
        label = results.scene.label
        log.warning("%s has turned photos, so it is matched again over all rotations", label)
        try:
            with self.matching.over_rotations(results) as rotated:
                (((_, graph, _), again),) = self._mapped([rotated])
        except InputError as error:
            log.warning("%s keeps its first models: %s", label, error)
            return None
        if isinstance(again, Failure) or again.posed_pairs < first.posed_pairs:
            return None
        verdict = replace(again.verdict, notes=[*again.verdict.notes, Note.ROTATION_SEARCH])
        return graph, replace(again, verdict=verdict)

    def _mapped(
        self, located: Sequence[SceneResults]
    ) -> Iterator[tuple[tuple[Scene, ViewGraph, Framing], Built]]:
        jobs = [
            (one.scene, self.view_graph(one), self.framings[one.scene.label]) for one in located
        ]
        return self.executor.map(partial(map_scene, seed=self.seed), jobs, "Mapping")


def reconstruct(
    data: Path | str,
    results: Path | str,
    out: Path | str | None = None,
    *,
    cameras: Sharing = "auto",
    intrinsics: Path | str | None = None,
    refine_intrinsics: bool = False,
    poses: Path | str | None = None,
    positions: Path | str | None = None,
    scenes: Choice = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    device: str = "cpu",
) -> list[SceneModel]:
    """Write each scene's models beside its h5 files, or below `out`: `colmap`, `colmap-2`, ...

    If `results` holds none for these photos, they are matched there first, on the `device`.
    `data` may be a video. Known `poses` stay fixed, and `positions` give the model their frame.
    """
    check_seed(seed)
    cameras = "one" if cameras == "auto" and is_video(Path(data)) else cameras
    data, results = photos_of(data, results), Path(results)
    chosen, camera_options = scenes_and_cameras(
        data, scenes, cameras, intrinsics, refine_intrinsics
    )
    framing = given_framing(chosen, poses, positions)
    settings = camera_options.settings() | framing.settings() | {"seed": seed}
    matching = Matching(Path(data), camera_options, workers, scheduler, device)
    if out is None:
        matching.supply(results, chosen)
        match_added_photos(matching, results, chosen)
    with (
        open_submission(results) as submission,
        ExitStack() as locks,
        colmap_workers(workers, scheduler) as executor,
    ):
        if submission.archive and out is None:
            raise InputError(f"{results} is a zip, so say with --out where the models go")
        sources = submission.find(chosen)
        folders = {s: results / f if out is None else Path(out, s) for s, f in sources.items()}
        # `run` takes the same lock, so a scene's matches cannot change under its new model.
        for folder in folders.values():
            locks.enter_context(lock_folder(folder))
        located = [SceneResults(s, submission, f) for s, f in locate(submission, chosen)]
        inputs = {one.scene.label: one.inputs() for one in located}
        framings = {s: replace(framing, earlier=earlier_models(f)) for s, f in folders.items()}
        reconstructor = Reconstructor(camera_options, executor, matching, seed, framings)
        models = []
        for scene, graph, built in reconstructor.models(located):
            submission.check_unchanged(sources[scene.label])
            absent = absent_photos(submission, scene, sources[scene.label])
            folder = folders[scene.label]
            models.append(_keep(scene, graph, built, absent, folder, inputs[scene.label], settings))
    return sorted(models, key=lambda model: model.scene.label)


def _keep(
    scene: Scene,
    graph: ViewGraph,
    built: Built,
    absent: Sequence[str],
    folder: Path,
    inputs: Mapping[str, str],
    settings: Mapping[str, Any],
) -> SceneModel:
    failures = {pair_key(*pair): cause for pair, cause in graph.crashes.items()}
    if isinstance(built, Failure):
        # A crash says nothing against an earlier model of the same matches.
        if not models_are_current(folder, inputs):
            set_model_aside(folder)
        return SceneModel(scene, None, [], 0, 0.0, failures | {"model": built.reason})
    if not built.models:
        failures["model"] = cause_of_no_model(built.verdict.left_out)
    left_out = built.verdict.left_out | dict.fromkeys(absent, NOT_IN_RESULTS)
    verdict = replace(built.verdict, left_out=left_out)
    written = write_models(
        folder, [one.files for one in built.models], verdict.as_json(), inputs, settings
    )
    if not built.models:
        return SceneModel(scene, None, [], 0, 0.0, failures, left_out=left_out, verdict=verdict)
    largest, *others = (
        SceneModel(
            scene,
            path,
            one.photos,
            one.points,
            one.reprojection_error,
            {},
            verdict=verdict,
        )
        for one, path in zip(built.models, written, strict=True)
    )
    return replace(largest, failures=failures, others=others, left_out=left_out)
