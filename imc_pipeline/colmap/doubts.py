"""The checks that a finished model gets, each with its evidence and, where it has one, its cure."""

from collections.abc import Iterator, Mapping, Set
from statistics import median

import numpy as np

from imc_pipeline.colmap.joins import WEAK_JOIN, Join, strongest_joins, weak_joins
from imc_pipeline.colmap.records import ModelFit, PhotoFit
from imc_pipeline.colmap.verdict import Doubt
from imc_pipeline.geometry.epipolar import FEW_INLIERS
from imc_pipeline.photos.scenes import Pair

BEYOND_CHANCE = 2 * FEW_INLIERS
"""Inliers. A model that contradicts a weaker pair may well be right."""
CONTRADICTED, CONFIRMED = 0.5, 0.8
"""A model contradicts a pair if it explains less than the first share of its inliers, and confirms
it with the second. It explains nearly all those of a true pair."""
FEW_POINTS = 50
"""COLMAP registers a photo on 30 points, which a repeated window can supply."""
SMALL_COVERAGE = 0.02
"""Points in a smaller share of a photo hardly fix its pose, and may lie on a logo or a sign."""
POOR_FIT = 2
"""A photo fits poorly if its reprojection error is so many times the model's usual one."""
FINE_ERROR, GROSS_ERROR = 0.001, 0.0025
"""As shares of the longer side. An error below the first is never poor, and above the second it is
poor whatever the other photos have. Nor is one of less than a pixel."""
FOCAL_LENGTHS = (0.3, 6.0)
"""As multiples of the longer side: those of 11 to 220 mm lenses on 35 mm film."""
OFF_PRIOR, REFUTED = 1.3, 1.1
"""EXIF's focal length is usually right to a few percent. An estimate that is off by the first
factor is suspect. If most firm estimates are off by the second, EXIF is, as after a crop."""
FIRM = 2 * FEW_POINTS
"""A photo that sees so many points has a better focal length from them than from EXIF."""
STRONG_BARREL = 0.12
"""The share by which a lens pulls in the corners. One radial term no longer describes that."""
AHEAD = np.cos(np.radians(15))
"""A camera that moves within 15° of its line of sight cannot tell advancing from zooming."""
RIVAL = 1 / 3
"""A photo may belong to a look-alike side whose best pair with it has this share of its own."""


def doubts_of(fit: ModelFit, rivals: Mapping[str, int], unproven: Set[str]) -> list[Doubt]:
    """`rivals` has the inliers of each photo's best pair with a look-alike that was split off.
    The `unproven` photos have no pair that is stronger than such pairs."""
    doubts = [*_of_look_alikes(fit, rivals, unproven), *_of_photos(fit), *_of_cameras(fit)]
    return [doubt for doubt in doubts if doubt.photos]


def contradicted_photos(fit: ModelFit) -> list[str]:
    """The photos whose strongest pair the model contradicts, and that it holds the less firmly."""
    found = []
    for photo, pair in _strongest_pairs(fit).items():
        weaker = min(pair, key=lambda name: fit.photos[name].points)
        is_contradicted = fit.inliers[pair] >= BEYOND_CHANCE and fit.explained[pair] < CONTRADICTED
        if is_contradicted and photo == weaker:
            found.append(photo)
    return sorted(found)


def refutes_priors(fit: ModelFit) -> bool:
    """Whether the focal lengths that the photos came with are wrong for most of them."""
    firm = [p for p in fit.photos.values() if p.prior and p.points >= FIRM and not p.is_fisheye]
    return 2 * sum(_is_off_prior(photo, REFUTED) for photo in firm) > len(firm)


def trusted_conflicts(fit: ModelFit) -> list[Pair]:
    """A photo that is posed wrongly on its own conflicts with others, but shows no fold."""
    wrong = set(contradicted_photos(fit))
    return [pair for pair in fit.conflicts if wrong.isdisjoint(pair)]


def false_join(fit: ModelFit) -> Join | None:
    """A weak join of two groups whose own pairs do not bear it out.

    True pairs, however weak, all tell of one placement. Those between look-alike walls each pick
    other windows, so that no placement explains most of them.
    """
    for join in _joins_of_groups(fit):
        best = fit.inliers[join.pair]
        pairs = [p for p in filter(join.is_crossed_by, fit.inliers) if 2 * fit.inliers[p] >= best]
        shares = [fit.explained[pair] for pair in pairs]
        overall = np.average(shares, weights=[fit.inliers[pair] for pair in pairs])
        if best >= BEYOND_CHANCE and overall < CONTRADICTED and max(shares) < CONFIRMED:
            return join
    return None


def broken_groups(fit: ModelFit) -> Iterator[tuple[Join, frozenset[str], Pair]]:
    """Each weak join with a side in which the model contradicts a far stronger pair, and these."""
    backbone = [join.pair for join in strongest_joins(fit.inliers)]
    broken = [pair for pair in backbone if fit.explained[pair] < CONTRADICTED]
    for join in _joins_of_groups(fit):
        stronger = [p for p in broken if WEAK_JOIN * fit.inliers[p] > fit.inliers[join.pair]]
        for side in join.first, join.second:
            if pair := next(filter(side.issuperset, stronger), None):
                yield join, side, pair


def _joins_of_groups(fit: ModelFit) -> list[Join]:
    return [join for join in weak_joins(fit.inliers) if len(join.smaller) > 1]


def _strongest_pairs(fit: ModelFit) -> dict[str, Pair]:
    return {
        photo: pair for pair in sorted(fit.inliers, key=fit.inliers.__getitem__) for photo in pair
    }


def _of_look_alikes(
    fit: ModelFit, rivals: Mapping[str, int], unproven: Set[str]
) -> Iterator[Doubt]:
    yield Doubt(
        "look-alike",
        sorted({viewer for viewer, _ in trusted_conflicts(fit)}),
        "they see through surfaces that other photos see, so look-alike sides may be folded",
    )
    own = {photo: fit.inliers[pair] for photo, pair in _strongest_pairs(fit).items()}
    torn = {photo for photo in own if rivals.get(photo, 0) >= RIVAL * own[photo]}
    yield Doubt(
        "look-alike",
        sorted(torn),
        "they also match the look-alike side that was split off, and may belong there",
    )
    yield Doubt(
        "look-alike",
        sorted(fit.photos.keys() & unproven - torn),
        "their best pair is no stronger than pairs that proved false between this scene's "
        "look-alike sides, so they may show yet another side",
    )
    for join in _joins_of_groups(fit):
        yield Doubt(
            "weak-join",
            sorted(join.smaller),
            f"no pair with more than {fit.inliers[join.pair]} inliers ties them to the rest, far "
            "fewer than within each group: other light or a wide step does that, but so does a "
            "look-alike; photos in between would settle it",
        )
    yield Doubt(
        "contradicted",
        contradicted_photos(fit),
        "the model contradicts their strongest pair, so either the pose or the pair is wrong",
    )


def _of_photos(fit: ModelFit) -> Iterator[Doubt]:
    photos = fit.photos
    if len(photos) == 2:
        yield Doubt("two-photos", sorted(photos), "no third photo checks their matches")
    yield Doubt(
        "weakly-held",
        [name for name, photo in photos.items() if photo.points < FEW_POINTS],
        f"they see fewer than {FEW_POINTS} of the model's points",
    )
    yield Doubt(
        "weakly-held",
        [name for name, photo in photos.items() if photo.coverage < SMALL_COVERAGE],
        f"their points cover less than {SMALL_COVERAGE:.0%} of the photo",
    )
    errors = {name: photo.error / photo.long_side for name, photo in photos.items()}
    limit = np.clip(POOR_FIT * median(errors.values()), FINE_ERROR, GROSS_ERROR)
    if poor := [name for name in photos if errors[name] > limit and photos[name].error > 1]:
        yield Doubt(
            "poor-fit",
            poor,
            f"their median reprojection error is up to {max(photos[n].error for n in poor):.1f} "
            "px, as with blur, a rolling shutter or a wrong pose, and may bend their neighbours",
        )


def _of_cameras(fit: ModelFit) -> Iterator[Doubt]:
    free = {name: photo for name, photo in fit.photos.items() if not photo.is_fixed}
    if odd := {name: photo for name, photo in free.items() if _has_odd_focal_length(photo)}:
        low, high = (pick(p.camera.K[0, 0] for p in odd.values()) for pick in (min, max))
        lengths = " to ".join(dict.fromkeys([f"{low:.0f}", f"{high:.0f}"]))
        yield Doubt(
            "focal-length",
            list(odd),
            f"a focal length of {lengths} px is implausible for their size, or far from EXIF's "
            "or the given one",
        )
    if free and median(photo.barrel for photo in free.values()) > STRONG_BARREL:
        yield Doubt(
            "lens",
            list(free),
            "their barrel distortion is more than the default camera describes; try "
            "--intrinsics OPENCV_FISHEYE",
        )
    if _moves_ahead(fit):
        yield Doubt(
            "forward-motion",
            list(free),
            "the camera moves along its line of sight, which leaves the focal lengths open and "
            "can put frames out of order; give --intrinsics",
        )


def _has_odd_focal_length(photo: PhotoFit) -> bool:
    focal = photo.camera.K[0, 0]
    if photo.is_fisheye:  # Its first figure is a mere guess, and it may be shorter than any other.
        return bool(focal > photo.long_side)
    if photo.points < FIRM and _is_off_prior(photo, OFF_PRIOR):
        return True
    return not FOCAL_LENGTHS[0] < focal / photo.long_side < FOCAL_LENGTHS[1]


def _is_off_prior(photo: PhotoFit, factor: float) -> bool:
    return bool(photo.prior and not 1 / factor < photo.camera.K[0, 0] / photo.prior < factor)


def _moves_ahead(fit: ModelFit) -> bool:
    """Whether all the cameras look one way, and most steps between them go that way."""
    axes = np.array([photo.camera.R[2] for photo in fit.photos.values()])
    steps = [
        fit.photos[join.pair[0]].camera.pose_of(fit.photos[join.pair[1]].camera)[1]
        for join in strongest_joins(fit.inliers)
    ]
    ahead = sum(abs(step[2]) > AHEAD * np.linalg.norm(step) for step in steps)
    return bool((axes @ axes[0]).min() > AHEAD and 2 * ahead > len(steps))
