"""The checks that a finished model gets, each with its evidence and, where it has one, its cure."""

from collections.abc import Iterator, Mapping, Set
from statistics import median

import numpy as np

from imc_pipeline.photos.scenes import Pair
from imc_pipeline.sfm import options
from imc_pipeline.sfm.disambiguation.joins import Join, strongest_joins, weak_joins
from imc_pipeline.sfm.fit import ModelFit, PhotoFit
from imc_pipeline.sfm.verdict.record import Doubt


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
        is_contradicted = (
            fit.inliers[pair] >= options.BEYOND_CHANCE
            and fit.explained[pair] < options.CONTRADICTED
        )
        if is_contradicted and photo == weaker:
            found.append(photo)
    return sorted(found)


def refutes_priors(fit: ModelFit) -> bool:
    """Whether the focal lengths that the photos came with are wrong for most of them."""
    firm = [
        p for p in fit.photos.values() if p.prior and p.points >= options.FIRM and not p.is_fisheye
    ]
    return 2 * sum(_is_off_prior(photo, options.REFUTED) for photo in firm) > len(firm)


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
        if (
            best >= options.BEYOND_CHANCE
            and overall < options.CONTRADICTED
            and max(shares) < options.CONFIRMED
        ):
            return join
    return None


def broken_groups(fit: ModelFit) -> Iterator[tuple[Join, frozenset[str], Pair]]:
    """Each weak join with a side in which the model contradicts a far stronger pair, and these."""
    backbone = [join.pair for join in strongest_joins(fit.inliers)]
    broken = [pair for pair in backbone if fit.explained[pair] < options.CONTRADICTED]
    for join in _joins_of_groups(fit):
        stronger = [
            p for p in broken if options.WEAK_JOIN * fit.inliers[p] > fit.inliers[join.pair]
        ]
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
    torn = {photo for photo in own if rivals.get(photo, 0) >= options.RIVAL * own[photo]}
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
        [name for name, photo in photos.items() if photo.points < options.FEW_POINTS],
        f"they see fewer than {options.FEW_POINTS} of the model's points",
    )
    yield Doubt(
        "weakly-held",
        [name for name, photo in photos.items() if photo.coverage < options.SMALL_COVERAGE],
        f"their points cover less than {options.SMALL_COVERAGE:.0%} of the photo",
    )
    errors = {name: photo.error / photo.long_side for name, photo in photos.items()}
    limit = np.clip(
        options.POOR_FIT * median(errors.values()), options.FINE_ERROR, options.GROSS_ERROR
    )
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
    if free and median(photo.barrel for photo in free.values()) > options.STRONG_BARREL:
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
    if photo.points < options.FIRM and _is_off_prior(photo, options.OFF_PRIOR):
        return True
    return not options.FOCAL_LENGTHS[0] < focal / photo.long_side < options.FOCAL_LENGTHS[1]


def _is_off_prior(photo: PhotoFit, factor: float) -> bool:
    return bool(photo.prior and not 1 / factor < photo.camera.K[0, 0] / photo.prior < factor)


def _moves_ahead(fit: ModelFit) -> bool:
    """Whether all the cameras look one way, and most steps between them go that way."""
    axes = np.array([photo.camera.R[2] for photo in fit.photos.values()])
    steps = [
        fit.photos[join.pair[0]].camera.pose_of(fit.photos[join.pair[1]].camera)[1]
        for join in strongest_joins(fit.inliers)
    ]
    ahead = sum(abs(step[2]) > options.AHEAD * np.linalg.norm(step) for step in steps)
    return bool((axes @ axes[0]).min() > options.AHEAD and 2 * ahead > len(steps))
