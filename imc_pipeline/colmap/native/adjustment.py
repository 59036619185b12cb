"""Bundle adjustment, and the covariance of a pose."""

from collections.abc import Collection

import numpy as np
import pycolmap

from imc_pipeline.colmap.native.cameras import held_cameras
from imc_pipeline.colmap.native.model import Model

COST_TOLERANCE = 1e-4
"""Bundle adjustment stops when a step gains less than this share. COLMAP's default is 0."""
_MOST_ITERATIONS = 50
_LONG_TRACK = 30
"""In images. A direct solver's cost for a point grows with the square of its track's length."""


def adjust(
    model: Model, principal_point: bool = False, fixed: Collection[str] = (), scale: float = 1
) -> None:
    """Adjust the poses, the points and the cameras, with their `principal_point` or without.

    The loss is Cauchy's, where COLMAP's own last adjustment lets a wrong match pull freely.
    It flattens beyond `scale` pixels. The `fixed` photos keep their poses.
    """
    options, config = _options(), pycolmap.BundleAdjustmentConfig()
    images = [model.images[photo] for photo in model.photos]
    options.refine_focal_length, constant = held_cameras({image.camera for image in images})
    options.refine_principal_point = principal_point
    for image in images:
        config.add_image(image.number)
    for number in constant:
        config.set_constant_cam_intrinsics(number)
    for photo in fixed:
        config.set_constant_rig_from_world_pose(model.images[photo].number)
    if not fixed:
        config.fix_gauge(pycolmap.BundleAdjustmentGauge.TWO_CAMS_FROM_WORLD)
    options.ceres.loss_function_scale = scale
    if has_long_tracks(model.native):
        solve_iteratively(options)
    pycolmap.create_default_bundle_adjuster(options, config, model.native).solve()


def has_long_tracks(model: pycolmap.Reconstruction) -> bool:
    """Whether the mean observation is of a long track, as among many photos of one landmark."""
    lengths = np.array([point.track.length() for point in model.points3D.values()])
    return bool(lengths @ lengths > _LONG_TRACK * lengths.sum())


def solve_iteratively(options: pycolmap.BundleAdjustmentOptions) -> None:
    """For long tracks. On short ones, as along a walk, conjugate gradients converge slowly."""
    options.ceres.max_num_images_direct_dense_cpu_solver = _LONG_TRACK
    options.ceres.max_num_images_direct_sparse_cpu_solver = _LONG_TRACK + 1


def drop_outliers(model: Model) -> None:
    """A robust loss lets a wrong observation stray without limit, even to behind its camera."""
    pycolmap.ObservationManager(model.native).filter_points3D_with_large_reprojection_error(
        pycolmap.IncrementalMapperOptions().filter_max_reproj_error, set(model.native.point3D_ids())
    )


def adjusted(model: Model, fixed: Collection[str] = ()) -> Model:
    """The same model, after `adjust` and `drop_outliers`."""
    adjust(model, fixed=fixed)
    drop_outliers(model)
    return model


def centre_covariance(model: Model, photo: str, is_calibrated: bool) -> np.ndarray | None:
    """The (3, 3) covariance of a photo's centre for a pixel of noise, given the other photos.

    Its points are free, but for those of long tracks, which the other photos fix. Its camera is
    free unless it `is_calibrated`. So is the other camera of two photos, which nothing else would
    fix. None if they leave the pose undetermined.
    """
    image, is_pair = model.native.image(model.images[photo].number), len(model) == 2
    config = pycolmap.BundleAdjustmentConfig()
    for free in (model.images[name] for name in (model.photos if is_pair else [photo])):
        config.add_image(free.number)
        if is_calibrated:
            config.set_constant_cam_intrinsics(free.camera.number)
        if free.number != image.image_id:
            config.set_constant_rig_from_world_pose(free.number)
    points = [seen.point3D_id for seen in image.get_observation_points2D()]
    if is_pair:  # Two photos have no scale, unless one point stays where it is.
        config.add_constant_point(points.pop(0))
    for point in points:
        if model.native.point3D(point).track.length() <= _LONG_TRACK:
            config.add_variable_point(point)
    adjuster = pycolmap.create_default_ceres_bundle_adjuster(_options(), config, model.native)
    wanted = pycolmap.BACovarianceOptions(params=pycolmap.BACovarianceOptionsParams.POSES)
    found = pycolmap.estimate_ba_covariance(wanted, model.native, adjuster)
    if found is None or (covariance := found.get_cam_cov_from_world(image.image_id)) is None:
        return None
    of_inverse = pycolmap.get_covariance_for_inverse(image.cam_from_world(), covariance)
    return np.asarray(of_inverse)[3:, 3:]


def _options() -> pycolmap.BundleAdjustmentOptions:
    options = pycolmap.BundleAdjustmentOptions(print_summary=False)
    options.ceres.loss_function_type = pycolmap.LossFunctionType.CAUCHY
    options.ceres.solver_options.num_threads = 1
    options.ceres.solver_options.function_tolerance = COST_TOLERANCE
    options.ceres.solver_options.max_num_iterations = _MOST_ITERATIONS
    return options
