"""Mapping a scene until its models pass the checks, by rejecting the pairs that mislead COLMAP."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import dropwhile, islice

from imc_pipeline.colmap.native.incremental import adjust_robustly
from imc_pipeline.colmap.native.model import Model
from imc_pipeline.colmap.records import DEFAULT_FOCAL_LENGTH
from imc_pipeline.photos import turned
from imc_pipeline.photos.scenes import Pair, Scene
from imc_pipeline.sfm import options
from imc_pipeline.sfm.disambiguation.joins import Join, groups_apart, weak_joins
from imc_pipeline.sfm.fit import ModelFit, fit_of, shows_depth
from imc_pipeline.sfm.initialisation import all_models
from imc_pipeline.sfm.verdict.causes import Cause
from imc_pipeline.sfm.verdict.doubts import (
    broken_groups,
    contradicted_photos,
    false_join,
    refutes_priors,
    trusted_conflicts,
)
from imc_pipeline.sfm.verdict.findings import (
    Findings,
    verdict_of,
)
from imc_pipeline.sfm.verdict.record import Split, Verdict
from imc_pipeline.sfm.view_graph import Rejection, ViewGraph


@dataclass(frozen=True)
class Checked:
    """A model, with what the checks go by."""

    model: Model
    fit: ModelFit

    @classmethod
    def of(cls, model: Model, graph: ViewGraph) -> "Checked":
        return cls(model, fit_of(model, graph))


def map_scene(scene: Scene, graph: ViewGraph, seed: int) -> tuple[list[Model], Verdict]:
    """The models, the largest first, and the verdict on them."""
    mapping = _Mapping(scene, graph, seed)
    models = list(mapping.disambiguated(mapping.without_turned_joins(graph), options.ROUNDS))
    found = sorted(mapping.pruned(models), key=lambda one: -len(one.fit.photos))
    fits = [one.fit for one in found]
    verdict = verdict_of(scene, mapping.graph, fits, mapping.findings, mapping.sketch)
    return [one.model for one in found], verdict


class _Mapping:
    """One scene's mapping, and the record of what was rejected on the way."""

    def __init__(self, scene: Scene, graph: ViewGraph, seed: int) -> None:
        self.scene, self.graph, self.seed = scene, graph, seed
        self.sketch = cache(lambda image: turned.Sketch.of(scene.images[image]))
        self.findings = Findings()

    def without_turned_joins(self, graph: ViewGraph) -> ViewGraph:
        for join in weak_joins(graph.inliers):
            if self._is_turned(join):
                graph = self._split(graph, [join.first, join.second], Rejection.TURNED)
        return graph

    def disambiguated(self, graph: ViewGraph, rounds: int) -> Iterator[Checked]:
        for component in graph.components():
            found = self._mapped(component)
            if found and refutes_priors(found[0].fit):
                freed = _without_priors(component)
                again = self._mapped(freed)
                if again and len(again[0].fit.photos) >= len(found[0].fit.photos):
                    component, found, self.findings.ignored_priors = freed, again, True
            yield from self._split_where_folded(component, found, rounds) if rounds else found

    def pruned(self, found: Sequence[Checked]) -> Iterator[Checked]:
        """Without panoramas, and without the photos whose poses the evidence is against."""
        for one in found:
            # The weakest pairs have the widest steps, so a model with depth soon shows it.
            pairs = sorted(one.fit.inliers, key=one.fit.inliers.__getitem__)
            pairs = [
                pair for pair in pairs if one.fit.explained[pair] >= options.CONFIRMED
            ] or pairs
            if not any(shows_depth(self.graph, pair) for pair in pairs):
                self.findings.removed |= dict.fromkeys(one.fit.photos, Cause.ONLY_TURNED)
                continue
            rivals = self.findings.rivals(self.graph)
            wrong = [
                photo
                for photo in contradicted_photos(one.fit)
                if photo in rivals or one.fit.photos[photo].points < options.FEW_POINTS
            ]
            self.findings.removed |= dict.fromkeys(wrong, Cause.CONTRADICTED)
            if len(one.fit.photos) - len(wrong) >= 2:
                yield self._without(one, wrong)

    def _mapped(self, component: ViewGraph) -> list[Checked]:
        """The largest first."""
        return [Checked.of(model, component) for model in all_models(component, self.seed)]

    def _split_where_folded(
        self, component: ViewGraph, found: list[Checked], rounds: int
    ) -> Iterator[Checked]:
        for faulty in found:
            conflicts = trusted_conflicts(faulty.fit)
            if apart := conflicts or self._false_joins(faulty.fit):
                break
        else:
            yield from found
            return
        held = faulty.fit.photos.keys()
        groups = groups_apart(component.weights, apart)
        groups.sort(key=lambda group: -len(held & group))
        if conflicts:
            component = self._split(component, groups, Rejection.SEEN_THROUGH, faulty.fit)
        else:
            component = self._split(component, groups, Rejection.NO_PLACEMENT)
        if len(smaller := held - groups[0]) <= options.STRAYS * len(held):
            yield self._without(faulty, smaller)
            component = component.among(sorted(component.images.keys() - (held - smaller)))
        yield from self.disambiguated(component, rounds - 1)

    def _false_joins(self, fit: ModelFit) -> list[Pair]:
        """The pair of a weak join that does not hold, or that breaks a group which holds alone."""
        if join := false_join(fit):
            return [join.pair]
        for join, side, pair in islice(broken_groups(fit), options.GROUPS_TRIED):
            alone = self.graph.among(sorted(side))
            fits = [fit_of(model, alone) for model in all_models(alone, self.seed)]
            if any(one.explained.get(pair, 0) >= options.CONFIRMED for one in fits):
                return [join.pair]
        return []

    def _split(
        self,
        graph: ViewGraph,
        groups: Sequence[frozenset[str]],
        reason: Rejection,
        fold: ModelFit | None = None,
    ) -> ViewGraph:
        """The graph without the pairs between the groups.

        A pair is spared if the `fold` contradicts it, and it is stronger than all that made the
        fold: it may be the true way round from one side to the other.
        """
        side = {photo: number for number, group in enumerate(groups) for photo in group}
        across = [(a, b) for a, b in graph.pairs if a in side and side.get(b, side[a]) != side[a]]
        across.sort(key=graph.weights.__getitem__, reverse=True)
        if fold:
            across = list(
                dropwhile(lambda p: fold.explained.get(p, 1) < options.CONTRADICTED, across)
            )
        self.findings.rejected.update(dict.fromkeys(across, reason))
        self.findings.splits += [Split(sorted(groups[0]), sorted(g), reason) for g in groups[1:]]
        return graph.without(across)

    def _without(self, one: Checked, photos: Collection[str]) -> Checked:
        if not photos:
            return one
        one.model.remove(photos)
        adjust_robustly(one.model)
        return Checked.of(one.model, self.graph)

    def _is_turned(self, join: Join) -> bool:
        """Whether SIFT finds a pair across the join rolled otherwise than its matches say."""
        inliers = self.graph.inliers
        across = sorted(filter(join.is_crossed_by, inliers), key=lambda pair: -inliers[pair])
        for a, b in across[: options.PAIRS_TRIED]:
            first, second = self.sketch(a), self.sketch(b)
            if (roll := first.roll_to(second)) is None:
                continue
            in_a, in_b = self.graph.matched_pixels((a, b))
            claimed = turned.roll_of(first.upright(in_a), second.upright(in_b))
            return min(abs(roll), float(turned.degrees_between(roll, claimed))) > turned.TURNED
        return False


def _without_priors(graph: ViewGraph) -> ViewGraph:
    """With focal lengths that COLMAP estimates as it registers a photo, where it held them fixed.

    One that is implausible is not even a start.
    """
    images, (shortest, longest) = dict(graph.images), options.FOCAL_LENGTHS
    for photo, image in graph.images.items():
        if not image.camera.is_fixed and not image.camera.is_fisheye:
            camera, side = replace(image.camera, has_prior=False), max(image.camera.size)
            if not shortest < camera.focal_length / side < longest:
                camera = replace(camera, focal_length=DEFAULT_FOCAL_LENGTH * side, parameters=())
            images[photo] = replace(image, camera=camera)
    return replace(graph, images=images)
