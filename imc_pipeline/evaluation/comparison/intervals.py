"""Confidence intervals for mAA@10, and for the gain of one method over another.

Pairs and bags share photos, so resampling them gives too narrow an interval. Resampling photos
gives too wide a one, since it counts a pair's own noise again for each of its photos. So the two
sources of variance are estimated apart, in a random-effects model:

    score of a pair or bag = mean of its size + mean effect of its photos + noise of its own

A few photos say little about these variances. So all values on a grid are weighted by their
restricted (REML) likelihood, and the interval is Student's. `benchmarks/accuracy/intervals.py`
measures how often it misses, and the constants below were chosen by that simulation.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Self

import numpy as np
from scipy.special import softmax, stdtrit

from imc_pipeline.challenge.ground_truth import HEADLINE_LEVEL
from imc_pipeline.config.schema import Task
from imc_pipeline.evaluation.benchmark.scores import SceneScores

CONFIDENCE = 0.95
MAA_THRESHOLDS = range(1, 11)
"""In degrees. mAA@10 is the mean accuracy at these."""

_PHOTO_VARIANCES = np.geomspace(1e-7, 3, 70)[:, None]
_RATIOS = np.geomspace(1e-5, 2e4, 100)
_NOISE_VARIANCES = _PHOTO_VARIANCES / _RATIOS
"""The grid. Scores and gains lie within ±1, so it covers every variance that matters."""
_PRIOR = (0.6, 0.4)
"""The beta distribution of the photos' share in the variance of one score."""
_STEP = 0.1
"""That of a pair's score. Scores can all be equal by chance, so one such step is added to their
spread: in one pair, or in all the pairs of one photo in a bag."""
_BELOW_ZERO_PAIRS, _BELOW_ZERO_BAGS = 0.6, 0.2
"""The photos' estimated variance may be negative, until it cancels this share of the noise. If it
stopped at zero it could only err upwards, and stars would be too rare. In bags it errs less."""
_HIDDEN_EFFECTS = 0.1
"""A photo may spoil a bag without scoring worse than the others in it. So the scores within bags
leave every variance of the photos at least this likelihood, beside 1 for the likeliest."""


@dataclass(frozen=True, eq=False)
class Stratum:
    """A scene's N pairs, or its N bags of one size K."""

    photos: np.ndarray
    """(N, K) ids."""
    scores: np.ndarray
    """(N, K): each photo's mAA@10 with the others. A row's mean is that of the pair or bag."""


@dataclass(frozen=True, eq=False)
class Sample:
    """One method's scores on one scene in one task."""

    strata: Sequence[Stratum]
    """The smallest size first."""

    @classmethod
    def of_scene(
        cls, scores: SceneScores, task: Task, thresholds: Sequence[int] = MAA_THRESHOLDS
    ) -> Self:
        if task == "stereo":
            assert scores.stereo is not None
            errors = np.stack([run.errors() for run in scores.stereo.runs], axis=1)
            pairs = scores.stereo.levels[HEADLINE_LEVEL]
            return cls.of_errors(zip(pairs, errors, strict=True), thresholds)
        assert scores.multiview is not None
        return cls.of_errors(
            ((b.images, b.errors) for b in scores.multiview.bags.values()), thresholds
        )

    @classmethod
    def of_errors(
        cls,
        errors: Iterable[tuple[Sequence[str], np.ndarray]],
        thresholds: Sequence[int] = MAA_THRESHOLDS,
    ) -> Self:
        """From the photos of each pair or bag, with its errors of rotation and translation.

        Those are in radians: (..., 2) for a pair, and (..., P, 2) for a bag, in the order of
        `all_pairs`. Leading axes, such as seeds, are averaged over.
        """
        by_size: dict[int, list[tuple[list[str], np.ndarray]]] = {}
        for photos, own in errors:
            by_size.setdefault(len(photos), []).append((sorted(photos), own))
        strata = []
        for size in sorted(by_size):
            ids, angles = map(np.array, zip(*by_size[size], strict=True))
            if size == 1:  # The benchmark scores such a bag as 0.
                strata.append(Stratum(ids, np.zeros(ids.shape)))
                continue
            later, earlier = np.tril_indices(size, -1)  # The order of `all_pairs`.
            degrees = np.degrees(angles.max(axis=-1)).reshape(len(ids), -1, len(later), 1)
            of_pairs = (degrees < np.array(thresholds)).mean(axis=(1, 3))
            members = np.eye(size)[later] + np.eye(size)[earlier]
            strata.append(Stratum(ids, of_pairs @ members / (size - 1)))
        return cls(strata)

    def __sub__(self, other: "Sample") -> "Sample":
        """The gain over another method, on the same pairs or bags."""
        both = list(zip(self.strata, other.strata, strict=True))
        if not all(np.array_equal(a.photos, b.photos) for a, b in both):
            raise ValueError("a gain needs the same pairs or bags, in the same order")
        return Sample([Stratum(a.photos, a.scores - b.scores) for a, b in both])


@dataclass(frozen=True)
class Estimate:
    """A score or a gain, and how much it would differ on other photos of the same scenes."""

    value: float
    variance: float = np.inf
    """Infinite where no two pairs, or bags of one size, show how much the scores vary."""
    freedom: float = 1.0
    """The degrees of freedom of `variance`."""
    from_photos: float = 0.0
    """The part of `variance` that comes from the effects of photos."""

    @property
    def margin(self) -> float:
        """Half the width of the confidence interval."""
        return float(stdtrit(self.freedom, (1 + CONFIDENCE) / 2) * np.sqrt(self.variance))

    @property
    def has_interval(self) -> bool:
        return bool(np.isfinite(self.variance))

    def interval(self, least: float = -1.0) -> tuple[float, float]:
        """Cut to what is possible: a gain is at `least` -1, a score 0, and neither exceeds 1."""
        return max(self.value - self.margin, least), min(self.value + self.margin, 1.0)

    @property
    def significant(self) -> bool:
        """Whether the interval leaves out zero."""
        return abs(self.value) > self.margin


def estimate(sample: Sample) -> Estimate:
    """A scene's score or gain: the mean over the pairs or bags of each size, then over sizes."""
    value = fmean([stratum.scores.mean() for stratum in sample.strata] or [0])
    counts, sizes = np.reshape([stratum.photos.shape for stratum in sample.strata], (-1, 2)).T
    if not any(counts > 1):
        return Estimate(value)
    ids = np.unique(np.concatenate([stratum.photos.ravel() for stratum in sample.strata]))
    # A row holds a score, and then the weight that each photo's effect has in it.
    rows = [np.dstack([s.scores, s.photos[..., None] == ids]) for s in sample.strata]
    means = [own.mean(axis=1) for own in rows]
    # The only bag of a size is measured against the other sizes' bags, as a survey collapses its
    # strata. So it takes its variance from them, and widens the interval if it stands out.
    others = np.concatenate([own for own in means if len(own) > 1])
    centred = np.concatenate([own - (own if len(own) > 1 else others).mean(0) for own in means])
    freedoms = np.maximum(counts - 1, 1)
    photo_weight = np.sum(np.mean([own[:, 1:].mean(axis=0) for own in means], axis=0) ** 2)

    share = _RATIOS / (_RATIOS + sizes[0])
    prior, below_zero = share ** _PRIOR[0] * (1 - share) ** _PRIOR[1], _BELOW_ZERO_PAIRS
    if bags := [own for own in rows if own.shape[1] > 2]:
        prior, below_zero = prior * (_likelihood_within(bags) + _HIDDEN_EFFECTS), _BELOW_ZERO_BAGS

    # Larger bags are as noisy as small ones if bags fail whole, and less so if single photos fail.
    fits = []
    for noise in (np.ones(len(sizes)), sizes[0] / sizes)[: len(sizes)]:
        whitened = centred / np.repeat(np.sqrt(noise), counts)[:, None]
        noise_weight = np.mean(noise / counts) / len(counts)
        # Bounded so that neither the mean nor any contrast has a negative variance.
        largest = max(photo_weight / noise_weight, np.linalg.norm(whitened[:, 1:], 2) ** 2)
        ratios = _RATIOS - below_zero / largest
        fit = _log_likelihood(whitened, freedoms.sum(), ratios, 2 * _STEP / sizes[0])
        fit -= np.log(noise) @ freedoms / 2
        fits.append(
            [fit, _NOISE_VARIANCES * ratios * photo_weight, _NOISE_VARIANCES * noise_weight]
        )
    likelihood, from_photos, from_noise = np.concatenate(fits, axis=2)
    # The harmonic mean is the one that gives the usual sample variance for independent scores.
    posterior = softmax(likelihood) * np.tile(prior, len(fits))
    precision = posterior / (from_photos + from_noise)
    return Estimate(
        value,
        float(posterior.sum() / precision.sum()),
        int(min(freedoms.sum(), max(len(ids) - 1, 1))),
        max(0.0, float(np.sum(precision * from_photos) / precision.sum())),
    )


def mean_over_scenes(scenes: Sequence[Estimate]) -> Estimate:
    """Scenes share no photos. The degrees of freedom are Welch and Satterthwaite's."""
    value, variance = fmean(e.value for e in scenes), sum(e.variance for e in scenes)
    if np.isinf(variance):
        return Estimate(value)
    freedom = variance**2 / sum(e.variance**2 / e.freedom for e in scenes)
    from_photos = sum(e.from_photos for e in scenes)
    return Estimate(value, variance / len(scenes) ** 2, freedom, from_photos / len(scenes) ** 2)


def mean_of_tasks(stereo: Estimate, multiview: Estimate) -> Estimate:
    """On the same scenes. Both tasks use a photo's matches, so its effect counts as the same."""
    apart = mean_over_scenes([stereo, multiview])
    shared = (stereo.from_photos * multiview.from_photos) ** 0.5 / 2
    return Estimate(apart.value, apart.variance + shared, apart.freedom, apart.from_photos + shared)


def _likelihood_within(bags: Sequence[np.ndarray]) -> np.ndarray:
    """That of each variance of the photos, from how the photos of one bag differ. At most 1.

    A few bags cannot tell the photos' effects from noise by their means alone. `bags` holds the
    (N, K, 1 + photos) rows of each size.
    """
    contrasts, freedom = [], 0
    for rows in bags:
        count, size, width = rows.shape
        own = (rows - rows.mean(axis=1, keepdims=True)).reshape(-1, width)
        # A photo has half of the effect on each of its pairs, and a little on those of the others.
        own[:, 0] *= 2 * (size - 1) / (size - 2)
        contrasts.append(own)
        freedom += count * (size - 1)
    likelihood = softmax(_log_likelihood(np.concatenate(contrasts), freedom, _RATIOS, _STEP))
    marginal = likelihood.sum(axis=1, keepdims=True)
    return marginal / marginal.max()


def _log_likelihood(rows: np.ndarray, freedom: int, ratios: np.ndarray, step: float) -> np.ndarray:
    """On the grid, of centred rows whose noise has one variance."""
    scores, design = rows[:, 0], rows[:, 1:]
    eigenvalues, axes = np.linalg.eigh(design.T @ design)
    inflation = 1 + np.outer(ratios, eigenvalues)
    explained = ratios * np.sum((scores @ design @ axes) ** 2 / inflation, axis=1)
    squares = scores @ scores - explained + step**2
    log_determinant = np.log(inflation).sum(axis=1) + freedom * np.log(_NOISE_VARIANCES)
    return -(log_determinant + squares / _NOISE_VARIANCES) / 2
