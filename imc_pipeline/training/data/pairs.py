"""Training pairs: overlapping ones with their true matches, and false ones that have none."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from imc_pipeline.errors import InputError
from imc_pipeline.models.common.keypoints import Keypoints
from imc_pipeline.stages.view_selection import in_view
from imc_pipeline.training.data.false_pairs import NARROWEST, false_views
from imc_pipeline.training.data.posed_features import PosedFeatures, Views, degrees_apart
from imc_pipeline.training.data.stored_scenes import StoredScene, drawn_scenes
from imc_pipeline.training.data.truth import MIN_MATCHES, PairTruth

MIN_SHARE = 0.015
ATTEMPTS_IN_A_SCENE = 12
WIDEST_PAIR = 80
"""Degrees between two optical axes. Wider pairs are not matched by any descriptor."""
FALSE_SHARE = 0.22
"""This share of the pairs does not overlap."""
STRIP_SHARE = 0.1
"""This share of the true pairs is cut to strips, lest a strip give a false pair away."""
EASY_SHARE = 0.12
"""A pair is easy if this share of its keypoints has a true match."""
WARPED_SHARE = 0.4
"""Where a network sees one view of each photo of an easy or a false pair, this is the chance that
it is a synthetic one."""
SMALLER_BUDGET = 0.15
"""This share of the pairs has as few as a quarter of its keypoints."""
HIDDEN_DESCRIPTORS = 0.1
"""This share of the pairs hides which descriptor it has, as those of other extractors will."""


@dataclass(frozen=True)
class TrainingPair:
    a: Keypoints
    b: Keypoints
    truth: PairTruth | None
    """None for a false pair."""
    matches: Tensor
    """(K, 2) true matches."""
    unmatched: tuple[Tensor, Tensor]
    """(N,) and (M,): keypoints known to have no match."""

    @classmethod
    def of(
        cls, views: Views, truth: PairTruth | None, device: torch.device | str
    ) -> "TrainingPair":
        a, b = (Keypoints.of(view.features, device) for view in views)
        known = np.zeros((0, 2), int), np.ones(len(a), bool), np.ones(len(b), bool)
        known = (truth.matches, *truth.unmatched) if truth else known
        matches, alone_a, alone_b = (torch.tensor(x, device=device) for x in known)
        return cls(a, b, truth, matches, (alone_a, alone_b))

    def errors(self, i: Tensor, j: Tensor) -> Tensor:
        """`PairTruth.errors`, for indices of any one shape. In a false pair they are infinite."""
        if self.truth is None:
            return torch.full(i.shape, torch.inf, device=i.device)
        errors = self.truth.errors(i.cpu().numpy(), j.cpu().numpy())
        return torch.tensor(errors, dtype=torch.float32, device=i.device)


def draw_pair(
    scenes: Sequence[StoredScene],
    rng: np.random.Generator,
    device: torch.device | str,
    budget: int | None = None,
    one_view: bool = False,
    windows: bool = False,
) -> TrainingPair:
    """Two photos, with at most `budget` keypoints each. Most pairs overlap.

    With `one_view`, the synthetic views do not help the network, but make its easy pairs harder.
    With `windows`, the budget is often spent on a part of each photo.
    """
    false = next(false_views(scenes, rng), None) if rng.random() < FALSE_SHARE else None
    if false is None:
        scene, views, truth = _true_pair(scenes, budget, windows, rng)
    else:
        scene, (a, b) = false
        views, truth = (a.take(slice(budget)), b.take(slice(budget))), None
        views = views if rng.random() < 0.5 else (views[1], views[0])
    if one_view:
        warp = truth is None or len(truth.matches) > EASY_SHARE * len(views[0].features)
        views = _in_one_view(views[0], warp, rng), _in_one_view(views[1], warp, rng)
    pair = TrainingPair.of(views, truth, device)
    noise, hidden = rng.random() * (1 if scene.rendered else 0.4), rng.random() < HIDDEN_DESCRIPTORS
    first, second = (_with_noisy_descriptors(side, noise, hidden, rng) for side in (pair.a, pair.b))
    return replace(pair, a=first, b=second)


def _true_pair(
    scenes: Sequence[StoredScene], budget: int | None, windows: bool, rng: np.random.Generator
) -> tuple[StoredScene, Views, PairTruth]:
    for scene in drawn_scenes(scenes, rng):
        for _ in range(ATTEMPTS_IN_A_SCENE):
            a, b = scene.draw(2, rng)
            if degrees_apart(a, b) > WIDEST_PAIR:
                continue
            if rng.random() < STRIP_SHARE:
                a, b = _random_strip(a, rng), _random_strip(b, rng)
            a, b = _within_budget(a, b, budget, windows, rng)
            if (fewest := min(len(a.features), len(b.features))) < MIN_MATCHES:
                continue
            if len((truth := PairTruth.of(a, b)).matches) >= max(MIN_MATCHES, MIN_SHARE * fewest):
                return scene, (a, b), truth
    raise InputError(f"found no two training views with {MIN_MATCHES} true matches")


def _random_strip(view: PosedFeatures, rng: np.random.Generator) -> PosedFeatures:
    width = rng.uniform(NARROWEST, 0.65)
    start = rng.uniform(0, 1 - width)
    return view.strip(start, start + width)


def _in_one_view(photo: PosedFeatures, warp: bool, rng: np.random.Generator) -> PosedFeatures:
    """Its camera no longer fits its positions, so the pair's truth must be known already."""
    if (views := photo.features.views) is None:
        return photo
    view = int(rng.integers(1, len(views))) if warp and rng.random() < WARPED_SHARE else 0
    return replace(photo, features=in_view(photo.features, view))


def _within_budget(
    a: PosedFeatures, b: PosedFeatures, budget: int | None, windows: bool, rng: np.random.Generator
) -> Views:
    """The strongest keypoints, or those around one point that both photos see.

    The second way keeps the weak keypoints, and their density at the full budget.
    """
    count = max(len(a.features), len(b.features))
    if budget is None or not windows:
        count = min(count, budget or count)
        budget = round(count * (rng.uniform(0.25, 1) if rng.random() < SMALLER_BUDGET else 1))
    elif budget < count and (a.depths > 0).any() and rng.random() < 0.5:
        chosen = rng.choice(np.flatnonzero(a.depths > 0), 1)
        in_a = a.features.keypoints[chosen]
        in_b, depth = b.camera.project(a.camera.lift(in_a, a.depths[chosen]))
        if depth > 0 and ((in_b >= 0) & (in_b < b.features.size)).all():
            # Without the jitter, the two windows' centres would give the match away.
            return _around(a, in_a, budget, rng), _around(b, in_b, budget, rng)
    return a.take(slice(budget)), b.take(slice(budget))


def _around(
    view: PosedFeatures, pixel: np.ndarray, count: int, rng: np.random.Generator
) -> PosedFeatures:
    centre = pixel + rng.normal(0, 0.08 * max(view.features.size), 2)
    distances = np.linalg.norm(view.features.keypoints - centre, axis=1)
    return view.take(np.sort(np.argsort(distances)[:count]))


def putative_matches(pair: TrainingPair, rng: np.random.Generator) -> Tensor:
    """(M, 2) matches as varied as matchers are: mutual neighbours, with some of the other
    neighbours, and at times with the true matches that a learned matcher would find."""
    similarity = pair.a.descriptors @ pair.b.descriptors.T
    best = similarity.argmax(dim=1)
    if rng.random() < 0.2:
        best[pair.matches[:, 0]] = pair.matches[:, 1]
    rows = torch.arange(len(best), device=best.device)
    others = torch.tensor(rng.random(len(best)) < rng.random() ** 3, device=best.device)
    kept = (similarity.argmax(dim=0)[best] == rows) | others
    kept[pair.matches[:, 0]] |= best[pair.matches[:, 0]] == pair.matches[:, 1]
    return torch.stack([rows, best], dim=1)[kept]


def _with_noisy_descriptors(
    side: Keypoints, noise: float, hidden: bool, rng: np.random.Generator
) -> Keypoints:
    """With other keypoints' descriptors mixed in: new photos match worse than those trained on."""
    # Change comes in patches: a shadow, a reflection, a surface seen from its side.
    pixels = side.pixels.cpu().numpy()
    waves = np.sin(pixels @ rng.normal(0, 7 / max(side.size), (2, 3)) + rng.uniform(0, 7, 3))
    amount = noise * rng.gamma(3, 0.13, len(side)) * np.exp(0.6 * waves.sum(axis=1))
    gain = side.pixels.new_tensor(0.65 * amount)[:, None]
    first, second = torch.tensor(rng.integers(len(side), size=(2, len(side))), device=gain.device)
    views = [
        F.normalize(view.addcmul(view[first] + view[second], gain), dim=1).half()
        for view in map(Tensor.float, side.warped)
    ]
    return replace(side, warped=torch.stack(views), space="other" if hidden else side.space)
