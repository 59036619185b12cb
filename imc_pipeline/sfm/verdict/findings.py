"""Drawing up a scene's verdict from what its mapping found."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from imc_pipeline.colmap.model_folder import folder_name
from imc_pipeline.colmap.native.model import Model
from imc_pipeline.colmap.records import DEFAULT_MODEL
from imc_pipeline.photos.scenes import Pair, Scene
from imc_pipeline.photos.turned import ThumbnailFeatures, turned_photos
from imc_pipeline.sfm import options
from imc_pipeline.sfm.verdict.causes import Cause, Note, causes_of
from imc_pipeline.sfm.verdict.record import ModelVerdict, PairVerdict, Split, Verdict
from imc_pipeline.sfm.view_graph import Rejection, ViewGraph

_CAUSES = {
    Rejection.UNCONFIRMED: Cause.LOOK_ALIKE,
    Rejection.SEEN_THROUGH: Cause.LOOK_ALIKE,
    Rejection.NO_PLACEMENT: Cause.CONTRADICTED,
    Rejection.TURNED: Cause.TURNED,
}
"""Of a photo that is left out after its best pair was rejected."""


@dataclass
class Findings:
    """What was decided while a scene was mapped."""

    splits: list[Split] = field(default_factory=list)
    rejected: dict[Pair, Rejection] = field(default_factory=dict)
    removed: dict[str, Cause] = field(default_factory=dict)
    """The cause for each photo that was taken out of a model, or kept from the mapper."""
    explained: dict[Pair, float] = field(default_factory=dict)
    """For each pair within a model, the share of its inliers that the model explains."""
    notes: list[Note] = field(default_factory=list)


def verdict_of(
    scene: Scene,
    graph: ViewGraph,
    models: Sequence[Model],
    findings: Findings,
    sift: Callable[[str], ThumbnailFeatures],
) -> Verdict:
    """The largest of the `models` comes first."""
    held = [sorted(model.photos) for model in models]
    placed = {photo for photos in held for photo in photos}
    causes = causes_of(scene, graph.without(findings.rejected))
    for photo, pair in graph.best_pairs().items():
        if pair in findings.rejected:
            causes[photo] = _CAUSES[findings.rejected[pair]]
    left_out = {p: cause for p, cause in (causes | findings.removed).items() if p not in placed}
    suspects = [p for p, cause in left_out.items() if cause in Cause.of_poor_matches()]
    left_out |= dict.fromkeys(turned_photos(suspects, placed or graph.images, sift), Cause.TURNED)
    return Verdict(
        [ModelVerdict(folder_name(number), photos) for number, photos in enumerate(held, 1)],
        [split for split in findings.splits if _parts_models(split, held)],
        _pairs(graph, findings),
        dict(left_out),
        list(dict.fromkeys([*findings.notes, *_notes(graph, models, sift)])),
    )


def _parts_models(split: Split, held: Sequence[Sequence[str]]) -> bool:
    """Whether each group has a model, and no other pairs than the rejected ones joined them."""
    first, second = (
        {number for number, photos in enumerate(held) if not set(group).isdisjoint(photos)}
        for group in (split.first, split.second)
    )
    return bool(first and second) and first.isdisjoint(second)


def _pairs(graph: ViewGraph, findings: Findings) -> list[PairVerdict]:
    pairs = {
        pair: PairVerdict(*pair, count, "rejected", Rejection.STATIONARY)
        for pair, count in graph.overlays.items()
    }
    for pair, inliers in graph.inliers.items():
        if pair in findings.rejected:
            pairs[pair] = PairVerdict(*pair, inliers, "rejected", findings.rejected[pair])
        elif (share := findings.explained.get(pair)) is None:
            pairs[pair] = PairVerdict(*pair, inliers, "unused")
        elif share < options.PARTLY_EXPLAINED:
            reason = f"the model explains {share:.0%} of its inliers"
            pairs[pair] = PairVerdict(*pair, inliers, "rejected", reason)
        else:
            pairs[pair] = PairVerdict(*pair, inliers, "agrees")
    return [pairs[pair] for pair in sorted(pairs)]


def _notes(
    graph: ViewGraph, models: Sequence[Model], sift: Callable[[str], ThumbnailFeatures]
) -> Iterator[str]:
    if graph.overlays:
        yield Note.OVERLAY
    for model in models[1 : 1 + options.MODELS_TRIED]:
        if turned_photos(model.photos, models[0].photos, sift):
            yield Note.TURNED
    for model in models:
        given = {graph.images[photo].camera: model.camera(photo) for photo in model.photos}
        for start, camera in given.items():
            if camera.model != start.model:
                yield f"the matches chose the camera model {camera.model} over {DEFAULT_MODEL}"
            elif camera.is_held and not camera.has_prior:
                yield Note.ASSUMED_FOCAL_LENGTH
