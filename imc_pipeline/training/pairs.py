"""Pairs of views with their true matches, made as hard as real photos are."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from imc_pipeline.errors import InputError
from imc_pipeline.models.layers import Keypoints
from imc_pipeline.training.views import View

RIGHT, WRONG = 4.0, 7.0
"""Reprojection errors, in thousandths of the image. A match in between is not judged."""
MIN_MATCHES = 12
ATTEMPTS = 200


@dataclass(frozen=True)
class TrainingPair:
    a: Keypoints
    b: Keypoints
    errors: Tensor
    """(N, M) reprojection errors; NaN where neither keypoint has a depth."""
    matches: Tensor
    """(K, 2) true matches."""
    unmatched: tuple[Tensor, Tensor]
    """(N,) and (M,): keypoints known to have no match."""

    @classmethod
    def of(cls, a: View, b: View, device: torch.device | str) -> "TrainingPair":
        forward, backward = _transfer_errors(a, b), _transfer_errors(b, a).T
        errors = (forward.fmin(backward) + forward.fmax(backward)).div(2).to(device)
        known = errors.nan_to_num(nan=torch.inf)
        (closest_a, j), (closest_b, i) = known.min(dim=1), known.min(dim=0)
        rows = torch.arange(len(j), device=device)
        matches = torch.stack([rows, j], dim=1)[(i[j] == rows) & (closest_a < RIGHT)]
        unmatched_a, unmatched_b = (
            (closest > WRONG) & torch.tensor(view.depths > 0, device=device)
            for closest, view in ((closest_a, a), (closest_b, b))
        )
        sides = Keypoints.of(a.features, device), Keypoints.of(b.features, device)
        return cls(*sides, errors, matches, (unmatched_a, unmatched_b))


def draw_pair(
    scenes: Sequence[Sequence[Path]], rng: np.random.Generator, device: torch.device | str
) -> TrainingPair:
    """Two overlapping views of one of the scenes, each a list of stored views."""
    for _ in range(ATTEMPTS):
        scene = scenes[int(rng.integers(len(scenes)))]
        views = [View.load(scene[n]) for n in rng.choice(len(scene), 2, replace=False)]
        hardship, foreign = rng.uniform(0, 1), rng.random() < 0.15
        a, b = (_degrade(view, hardship, foreign, rng) for view in views)
        if min(len(a.features), len(b.features)) >= MIN_MATCHES:
            pair = TrainingPair.of(a, b, device)
            if len(pair.matches) >= MIN_MATCHES:
                return pair
    raise InputError(f"no two training views with {MIN_MATCHES} true matches in {ATTEMPTS} draws")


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


def _transfer_errors(source: View, target: View) -> Tensor:
    pixels, depths = target.camera.project(
        source.camera.lift(source.features.keypoints, source.depths)
    )
    pixels[depths <= 0] = 1e5
    moved, there = torch.from_numpy(pixels).float(), torch.from_numpy(target.features.keypoints)
    errors = torch.cdist(moved, there) * (1000 / max(target.features.size))
    errors[torch.from_numpy(source.depths <= 0)] = torch.nan
    return errors


def _degrade(view: View, hardship: float, foreign: bool, rng: np.random.Generator) -> View:
    """Drop keypoints and spoil descriptors: renderings repeat far better than photos do.

    A `foreign` view hides which descriptor it has, as those of other extractors will.
    """
    count = len(view.features)
    kept = np.flatnonzero(rng.random(count) > 0.35 * hardship * rng.random())
    features = view.features.take(kept)
    # Change comes in patches: a shadow, a reflection, a surface seen from its side.
    waves = np.sin(
        features.keypoints @ rng.normal(0, 7 / max(features.size), (2, 3)) + rng.uniform(0, 7, 3)
    )
    amount = hardship * rng.gamma(3, 0.13, len(kept)) * np.exp(0.6 * waves.sum(axis=1))
    amount = (amount / (1 + amount))[:, None].astype(np.float32)
    others = features.descriptors[rng.integers(max(len(kept), 1), size=(2, len(kept)))].mean(axis=0)
    descriptors = (1 - amount) * features.descriptors + 1.3 * amount * others
    descriptors /= np.linalg.norm(descriptors, axis=1, keepdims=True)
    features = replace(
        features, descriptors=descriptors, space="other" if foreign else features.space
    )
    return View(features, view.camera, view.depths[kept])
