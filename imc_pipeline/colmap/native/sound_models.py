"""Mapping a scene until its models pass the checks, by rejecting the pairs that mislead COLMAP."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import dropwhile, islice

import pycolmap

from imc_pipeline.colmap import causes
from imc_pipeline.colmap.doubts import (
    CONFIRMED,
    CONTRADICTED,
    FEW_POINTS,
    FOCAL_LENGTHS,
    broken_groups,
    contradicted_photos,
    false_join,
    refutes_priors,
    trusted_conflicts,
)
from imc_pipeline.colmap.findings import (
    NO_PLACEMENT,
    SEEN_THROUGH,
    TURNED,
    Findings,
    verdict_of,
)
from imc_pipeline.colmap.joins import Join, groups_apart, weak_joins
from imc_pipeline.colmap.native.fit import fit_of, inliers_of, shows_depth
from imc_pipeline.colmap.native.mapper import adjust_robustly, without_priors
from imc_pipeline.colmap.native.places import all_models
from imc_pipeline.colmap.records import ModelFit, ViewGraph
from imc_pipeline.colmap.verdict import Split, Verdict
from imc_pipeline.photos import turned
from imc_pipeline.photos.scenes import Pair, Scene

ROUNDS = 3
"""A part of a scene is split and mapped again at most so often. What then remains is named."""
STRAYS = 0.1
"""If no larger share of a model is split off, the rest stands, and is not mapped again."""
GROUPS_TRIED = 2
"""So many groups that a model breaks are mapped alone, to see whether their join is to blame."""
PAIRS_TRIED = 4
"""So many pairs across a weak join are checked for turned photos."""


@dataclass(frozen=True)
class Checked:
    """A model, with what the checks go by."""

    model: pycolmap.Reconstruction
    fit: ModelFit

    @classmethod
    def of(cls, model: pycolmap.Reconstruction, graph: ViewGraph) -> "Checked":
        return cls(model, fit_of(model, graph))


def sound_models(
    scene: Scene, graph: ViewGraph, seed: int
) -> tuple[list[pycolmap.Reconstruction], Verdict]:
    """The models, the largest first, and the verdict on them."""
    mapping = _Mapping(scene, graph, seed)
    settled = list(mapping.settled(mapping.without_turned_joins(graph), ROUNDS))
    found = sorted(mapping.pruned(settled), key=lambda one: -len(one.fit.photos))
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
                graph = self._split(graph, [join.first, join.second], TURNED)
        return graph

    def settled(self, graph: ViewGraph, rounds: int) -> Iterator[Checked]:
        for island in graph.islands():
            found = self._mapped(island)
            if found and refutes_priors(found[0].fit):
                freed = without_priors(island, FOCAL_LENGTHS)
                again = self._mapped(freed)
                if again and len(again[0].fit.photos) >= len(found[0].fit.photos):
                    island, found, self.findings.ignored_priors = freed, again, True
            yield from self._split_where_folded(island, found, rounds) if rounds else found

    def pruned(self, found: Sequence[Checked]) -> Iterator[Checked]:
        """Without panoramas, and without the photos whose poses the evidence is against."""
        for one in found:
            # The weakest pairs have the widest steps, so a model with depth soon shows it.
            pairs = sorted(one.fit.inliers, key=one.fit.inliers.__getitem__)
            pairs = [pair for pair in pairs if one.fit.explained[pair] >= CONFIRMED] or pairs
            if not any(shows_depth(self.graph, pair) for pair in pairs):
                self.findings.removed |= dict.fromkeys(one.fit.photos, causes.ONLY_TURNED)
                continue
            rivals = self.findings.rivals(self.graph)
            wrong = [
                photo
                for photo in contradicted_photos(one.fit)
                if photo in rivals or one.fit.photos[photo].points < FEW_POINTS
            ]
            self.findings.removed |= dict.fromkeys(wrong, causes.CONTRADICTED)
            if len(one.fit.photos) - len(wrong) >= 2:
                yield self._without(one, wrong)

    def _mapped(self, island: ViewGraph) -> list[Checked]:
        """The largest first."""
        return [Checked.of(model, island) for model in all_models(island, self.seed)]

    def _split_where_folded(
        self, island: ViewGraph, found: list[Checked], rounds: int
    ) -> Iterator[Checked]:
        for faulty in found:
            conflicts = trusted_conflicts(faulty.fit)
            if apart := conflicts or self._false_joins(faulty.fit):
                break
        else:
            yield from found
            return
        held = faulty.fit.photos.keys()
        groups = groups_apart(island.strengths, apart)
        groups.sort(key=lambda group: -len(held & group))
        if conflicts:
            island = self._split(island, groups, SEEN_THROUGH, faulty.fit)
        else:
            island = self._split(island, groups, NO_PLACEMENT)
        if len(strays := held - groups[0]) <= STRAYS * len(held):
            yield self._without(faulty, strays)
            island = island.among(sorted(island.views.keys() - (held - strays)))
        yield from self.settled(island, rounds - 1)

    def _false_joins(self, fit: ModelFit) -> list[Pair]:
        """The pair of a weak join that does not hold, or that breaks a group which holds alone."""
        if join := false_join(fit):
            return [join.pair]
        for join, side, pair in islice(broken_groups(fit), GROUPS_TRIED):
            alone = self.graph.among(sorted(side))
            fits = [fit_of(model, alone) for model in all_models(alone, self.seed)]
            if any(one.explained.get(pair, 0) >= CONFIRMED for one in fits):
                return [join.pair]
        return []

    def _split(
        self,
        graph: ViewGraph,
        groups: Sequence[frozenset[str]],
        reason: str,
        fold: ModelFit | None = None,
    ) -> ViewGraph:
        """The graph without the pairs between the groups.

        A pair is spared if the `fold` contradicts it, and it is stronger than all that made the
        fold: it may be the true way round from one side to the other.
        """
        side = {photo: number for number, group in enumerate(groups) for photo in group}
        across = [(a, b) for a, b in graph.links if a in side and side.get(b, side[a]) != side[a]]
        across.sort(key=graph.strengths.__getitem__, reverse=True)
        if fold:
            across = list(dropwhile(lambda p: fold.explained.get(p, 1) < CONTRADICTED, across))
        self.findings.rejected.update(dict.fromkeys(across, reason))
        self.findings.splits += [Split(sorted(groups[0]), sorted(g), reason) for g in groups[1:]]
        return graph.without(across)

    def _without(self, one: Checked, photos: Collection[str]) -> Checked:
        if not photos:
            return one
        for photo in photos:
            one.model.deregister_frame(self.graph.views[photo].number)
        one.model.tear_down()
        adjust_robustly(one.model, self.graph)
        return Checked.of(one.model, self.graph)

    def _is_turned(self, join: Join) -> bool:
        """Whether SIFT finds a pair across the join rolled otherwise than its matches say."""
        inliers = self.graph.inliers
        across = sorted(filter(join.is_crossed_by, inliers), key=lambda pair: -inliers[pair])
        for a, b in across[:PAIRS_TRIED]:
            first, second = self.sketch(a), self.sketch(b)
            if (roll := first.roll_to(second)) is None:
                continue
            in_a, in_b = inliers_of(self.graph, (a, b)).T
            claimed = turned.roll_of(
                first.upright(self.graph.views[a].keypoints[in_a]),
                second.upright(self.graph.views[b].keypoints[in_b]),
            )
            return min(abs(roll), float(turned.degrees_between(roll, claimed))) > turned.TURNED
        return False
