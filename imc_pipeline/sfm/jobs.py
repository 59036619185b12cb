"""The job that maps a scene in a worker, which alone loads pycolmap."""

from dataclasses import dataclass
from math import comb

from imc_pipeline.colmap.jobs import may_fail
from imc_pipeline.colmap.records import ModelFiles
from imc_pipeline.photos.scenes import Scene
from imc_pipeline.sfm.frame.given import Framing
from imc_pipeline.sfm.suggestions import Suggestions
from imc_pipeline.sfm.verdict.causes import Cause, Note
from imc_pipeline.sfm.verdict.record import Verdict
from imc_pipeline.sfm.view_graph import Rejection, ViewGraph


@dataclass(frozen=True)
class Mapped:
    """A scene's models, the largest first, and the verdict on them."""

    models: list[ModelFiles]
    verdict: Verdict

    @property
    def posed_pairs(self) -> int:
        """How many pairs of photos share a model."""
        return sum(comb(len(model.photos), 2) for model in self.models)

    @property
    def has_turned_photos(self) -> bool:
        splits = [split.reason for split in self.verdict.splits]
        said = {*self.verdict.left_out.values(), *self.verdict.notes, *splits}
        return not said.isdisjoint((Cause.TURNED, Note.TURNED, Rejection.TURNED))


@may_fail
def suggest_pairs(graph: ViewGraph) -> Suggestions:
    """With one seed, so that the matches do not depend on the mapper's."""
    from imc_pipeline.sfm.mapper import first_models

    return Suggestions.of([model.sparse() for model in first_models(graph, 0)])


@may_fail
def map_scene(job: tuple[Scene, ViewGraph, Framing], seed: int) -> Mapped:
    from imc_pipeline.sfm.frame.choice import framed
    from imc_pipeline.sfm.known_poses import map_known_poses
    from imc_pipeline.sfm.mapper import map_scene

    scene, graph, framing = job
    if framing.poses:
        models, verdict = map_known_poses(scene, graph, framing.poses, seed)
    else:
        models, verdict = map_scene(scene, graph, seed)
    models, verdict = framed(scene, models, verdict, framing)
    return Mapped([model.as_files(scene.photo_folder) for model in models], verdict)
