"""Choosing cameras by the evidence of a model, which is firmer than that of single pairs.

Each hypothesis is adjusted to the same observations. The likeliest wins, after a penalty for each
of its parameters, as in the Bayesian information criterion.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from imc_pipeline.colmap.native.adjustment import adjust
from imc_pipeline.colmap.native.model import Model
from imc_pipeline.colmap.records import DEFAULT_MODEL, ColmapCamera
from imc_pipeline.sfm import options
from imc_pipeline.sfm.residuals import observation_errors, thinned, typical_error
from imc_pipeline.sfm.view_graph import CameraGroup, ViewGraph


@dataclass(frozen=True)
class Hypothesis:
    cameras: dict[str, ColmapCamera]
    parameters: int
    """How many of theirs are free."""
    is_cropped: bool = False
    """Whether the principal points are among those."""


@dataclass(frozen=True, eq=False)
class Trial:
    hypothesis: Hypothesis
    model: Model
    costs: dict[str, float]
    """The negative log-likelihood of each photo's observations."""

    @classmethod
    def of(cls, sample: Model, hypothesis: Hypothesis) -> Self:
        model = sample.rebuilt(hypothesis.cameras)
        adjust(model, hypothesis.is_cropped)
        errors = observation_errors(model)
        costs = {p: 2 * len(own) * np.log(typical_error([own])) for p, own in errors.items()}
        return cls(hypothesis, model, costs)

    def penalised(self) -> float:
        return sum(self.costs.values()) + options.PARAMETER_COST * self.hypothesis.parameters


def with_likeliest_cameras(model: Model, groups: Sequence[CameraGroup]) -> Model:
    """The model with the cameras that suit each group best. It may keep only some of its points."""
    for group in groups:
        photos = [photo for photo in model.photos if photo in group.photos]
        cameras = [model.camera(photo) for photo in photos]
        shared = [camera for camera in cameras if camera.number == group.camera.number]
        # Photos that have only a size in common must be most of the model to be worth the trials.
        share = options.SMALL_PART if shared else 0.5
        is_enough = len(photos) >= max(options.FEWEST_TO_CALIBRATE, share * len(model))
        if is_enough and all(camera.model == DEFAULT_MODEL for camera in cameras):
            by_length = sorted(shared or cameras, key=lambda camera: camera.focal_length)
            start = replace(by_length[len(by_length) // 2], number=group.camera.number)
            model = min(_trials(thinned(model), group, photos, start), key=Trial.penalised).model
    return model


def _trials(
    sample: Model, group: CameraGroup, photos: list[str], start: ColmapCamera
) -> Iterator[Trial]:
    one = Trial.of(sample, Hypothesis(dict.fromkeys(photos, replace(start, is_held=False)), 2))
    free = one.model.camera(photos[0])
    f, cx, cy, k = free.parameters

    def shared(camera: ColmapCamera, parameters: int, model: Model = one.model) -> Trial:
        return Trial.of(model, Hypothesis(dict.fromkeys(photos, camera), parameters))

    # A focal length that the pairs leave open moves only if the model refutes it.
    if start.is_held and (held := shared(start, 1, sample)).penalised() <= one.penalised():
        yield held
    else:
        yield from (one, shared(replace(free, model="RADIAL", parameters=(f, cx, cy, k, 0)), 3))
    general = shared(replace(free, model="OPENCV", parameters=(f, f, cx, cy, k, 0, 0, 0)), 6)
    # With square pixels, its tangential terms would only bend the model to fit a rolling shutter.
    fx, fy = general.model.camera(photos[0]).parameters[:2]
    if not math.isclose(fx, fy, rel_tol=options.SQUARE_PIXELS):
        yield general
    if -k * (cx**2 + cy**2) / f**2 > options.STRONG_BARREL:
        # To first order, a pinhole is a fisheye whose first term is a third.
        fisheye = (f, f, cx, cy, k + 1 / 3, 0, 0, 0)
        yield shared(replace(free, model=options.FISHEYE_MODEL, parameters=fisheye), 6)
    if group.is_certain:
        return
    own = {
        p: replace(sample.camera(p), number=sample.images[p].number, is_held=False) for p in photos
    }
    yield (each := Trial.of(sample, Hypothesis(own, 2 * len(photos))))
    zoomed = [p for p in photos if one.costs[p] - each.costs[p] > 2 * options.PARAMETER_COST]
    if 0 < len(zoomed) < len(photos):
        mixed = dict.fromkeys(photos, free) | {photo: own[photo] for photo in zoomed}
        yield Trial.of(sample, Hypothesis(mixed, 2 + 2 * len(zoomed)))
    yield (cropped := Trial.of(sample, Hypothesis(own, 4 * len(photos), is_cropped=True)))
    # Crops of one camera have fewer parameters, but can fit no better.
    at_best = cropped.penalised() - options.PARAMETER_COST * (len(photos) - 1)
    if at_best < min(each.penalised(), one.penalised()):
        yield from _crops_of_one_camera(cropped)


def _crops_of_one_camera(cropped: Trial) -> Iterator[Trial]:
    """COLMAP cannot share a focal length without the principal point, so several are tried."""
    cameras = {photo: cropped.model.camera(photo) for photo in cropped.hypothesis.cameras}
    middle = np.median([camera.focal_length for camera in cameras.values()])
    for f in middle * options.CROPPED_LENGTHS:
        held = {
            photo: replace(
                camera,
                focal_length=f,
                parameters=(f, *camera.parameters[1:]),
                has_prior=True,
                is_held=True,
            )
            for photo, camera in cameras.items()
        }
        yield Trial.of(cropped.model, Hypothesis(held, 1 + 3 * len(held), is_cropped=True))


def refuted_priors(model: Model) -> dict[str, ColmapCamera]:
    """Cameras without a prior, if most single photos end far from theirs, as after crops."""
    given = {photo: image.camera for photo, image in model.images.items()}
    own = {
        photo: camera
        for photo, camera in given.items()
        if camera.has_prior
        and camera.number == model.images[photo].number
        and not camera.parameters
        and not camera.is_fisheye
    }
    changes = [
        np.log(model.camera(p).focal_length / own[p].focal_length) for p in model.photos if p in own
    ]
    if not changes or np.median(np.abs(changes)) < np.log(options.REFUTED_PRIOR):
        return {}
    return {p: ColmapCamera.guessed(c.number, c.size, None, c.model) for p, c in own.items()}


def refuted_sharing(model: Model, graph: ViewGraph) -> dict[str, ColmapCamera]:
    """A camera for each photo, where the focal length that they may share has run away.

    An affine camera has no principal point. So crops of one size fit one camera best at an endless
    focal length, where the poses are no longer determined.
    """
    cameras = [model.camera(photo) for photo in model.photos]
    longest = options.LONGEST_FOCAL_LENGTH
    runaways = {c.number for c in cameras if c.focal_length > longest * max(c.size)}
    return graph.own_cameras(
        [
            photo
            for group in graph.groups
            if group.camera.number in runaways and not (group.is_certain or group.camera.has_prior)
            for photo in sorted(group.photos.intersection(graph.images))
            if graph.images[photo].camera.number == group.camera.number
        ]
    )


def with_cameras_of(model: Model, graph: ViewGraph) -> ViewGraph:
    """With the cameras as the model has refined them, also for photos that only share one."""
    own = {photo: model.camera(photo) for photo in model.photos}
    by_number = {camera.number: camera for camera in own.values()}
    shared = {p: by_number.get(i.camera.number, i.camera) for p, i in graph.images.items()}
    return graph.with_cameras(shared | own)
