"""Drawing up a scene's verdict from what its mapping found."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from imc_pipeline.colmap.model_folder import folder_name
from imc_pipeline.photos.scenes import Pair, Scene
from imc_pipeline.photos.turned import CURE, Sketch, turned_photos
from imc_pipeline.sfm import options
from imc_pipeline.sfm.fit import ModelFit
from imc_pipeline.sfm.verdict.causes import Cause, causes_of
from imc_pipeline.sfm.verdict.doubts import doubts_of
from imc_pipeline.sfm.verdict.record import ModelVerdict, PairVerdict, Split, Verdict
from imc_pipeline.sfm.view_graph import Rejection, ViewGraph

IGNORED_PRIORS = (
    "the focal lengths in EXIF or given do not fit most photos, as after a crop or a digital zoom, "
    "so they were estimated"
)


@dataclass
class Findings:
    """What was decided while a scene was mapped."""

    splits: list[Split] = field(default_factory=list)
    rejected: dict[Pair, Rejection] = field(default_factory=dict)
    """The reason for each pair that was kept from the mapper."""
    removed: dict[str, Cause] = field(default_factory=dict)
    """The cause for each photo that was taken out of a model."""
    ignored_priors: bool = False
    """Whether photos were mapped again without the focal lengths that they came with."""

    def rivals(self, graph: ViewGraph) -> dict[str, int]:
        """The inliers of each photo's best pair with a look-alike that was split off."""
        inliers = graph.inliers
        pairs = sorted(self._between_look_alikes(), key=lambda pair: inliers[pair])
        return {photo: inliers[pair] for pair in pairs for photo in pair}

    def unproven(self, graph: ViewGraph) -> set[str]:
        """The photos that have no pair stronger than the strongest between look-alikes.

        A quantile would sink with the number of weak false pairs, which prove nothing.
        """
        if not (false := self._between_look_alikes()):
            return set()
        strengths = graph.weights
        level = max(strengths[pair] for pair in false)
        proofs = [p for p in strengths if strengths[p] > level and p not in self.rejected]
        return set(graph.images).difference(*proofs)

    def _between_look_alikes(self) -> list[Pair]:
        return [pair for pair, reason in self.rejected.items() if reason != Rejection.TURNED]


def verdict_of(
    scene: Scene,
    graph: ViewGraph,
    fits: Sequence[ModelFit],
    findings: Findings,
    sketch: Callable[[str], Sketch],
) -> Verdict:
    """`fits` are those of the models, the largest first."""
    rivals, unproven = findings.rivals(graph), findings.unproven(graph)
    models = [
        ModelVerdict(folder_name(number), sorted(fit.photos), doubts_of(fit, rivals, unproven))
        for number, fit in enumerate(fits, 1)
    ]
    splits = [split for split in findings.splits if not any(_holds(fit, split) for fit in fits)]
    placed = {photo for fit in fits for photo in fit.photos}
    left_out = causes_of(scene, graph.without(findings.rejected), placed)
    for split in splits:
        cause = Cause.TURNED if split.reason == Rejection.TURNED else Cause.LOOK_ALIKE
        # Where a group has a model, something else than the split has kept its photos out.
        for group in filter(placed.isdisjoint, (split.first, split.second)):
            left_out |= dict.fromkeys(group, cause)
    left_out |= {photo: cause for photo, cause in findings.removed.items() if photo in left_out}
    suspects = [p for p, cause in left_out.items() if cause in (Cause.NO_MATCHES, Cause.TOO_WEAK)]
    left_out |= dict.fromkeys(turned_photos(suspects, placed or graph.images, sketch), Cause.TURNED)
    notes = [IGNORED_PRIORS] * findings.ignored_priors + list(_notes(graph, models, splits, sketch))
    return Verdict(models, splits, _pairs(graph, fits, findings), {**left_out}, notes)


def _holds(fit: ModelFit, split: Split) -> bool:
    """Whether a model joins the two groups after all, by other pairs than the rejected ones."""
    return all(fit.photos.keys() & group for group in (split.first, split.second))


def _pairs(graph: ViewGraph, fits: Sequence[ModelFit], findings: Findings) -> list[PairVerdict]:
    explained = {pair: share for fit in reversed(fits) for pair, share in fit.explained.items()}
    pairs = {
        pair: PairVerdict(*pair, count, "rejected", Rejection.STATIONARY)
        for pair, count in graph.overlays.items()
    }
    for pair, inliers in graph.inliers.items():
        if pair in findings.rejected:
            pairs[pair] = PairVerdict(*pair, inliers, "rejected", findings.rejected[pair])
        elif pair not in explained:
            pairs[pair] = PairVerdict(*pair, inliers, "unused")
        elif explained[pair] < options.CONTRADICTED:
            reason = f"the model explains {explained[pair]:.0%} of its inliers"
            pairs[pair] = PairVerdict(*pair, inliers, "doubtful", reason)
        else:
            pairs[pair] = PairVerdict(*pair, inliers, "agrees")
    return [pairs[pair] for pair in sorted(pairs)]


def _notes(
    graph: ViewGraph,
    models: Sequence[ModelVerdict],
    splits: Sequence[Split],
    sketch: Callable[[str], Sketch],
) -> Iterator[str]:
    if graph.overlays:
        yield (
            f"ignored the matches that stay at the same pixels in {len(graph.overlays)} pair(s), "
            "as those of an overlay, such as a watermark or a date, or of a fixed background do; "
            "--masks keeps keypoints off them"
        )
    if all(split.reason != Rejection.TURNED for split in splits):
        for model in models[1 : 1 + options.MODELS_TRIED]:
            own = set(model.photos) - set(models[0].photos)
            if turned_photos(own, models[0].photos, sketch):
                yield (
                    f"photos of {model.folder} overlap those of {models[0].folder}, but lie "
                    f"sideways or upside down; to join them, {CURE}"
                )
