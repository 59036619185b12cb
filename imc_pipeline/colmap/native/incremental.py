"""Structure from motion with COLMAP, from keypoints and matches, all in memory."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pycolmap

from imc_pipeline.colmap.native.cameras import to_native
from imc_pipeline.colmap.native.database import empty_model, open_pipeline
from imc_pipeline.colmap.native.model import Model
from imc_pipeline.colmap.records import Database

LITTLE_PARALLAX = 4
"""In degrees. A model that starts from less keeps points that are seen under less, too."""
_Status = pycolmap.IncrementalPipelineStatus
_COST_TOLERANCE = 1e-4
"""Bundle adjustment stops when a step gains less than this share. COLMAP's default is 0."""
LARGE = 100
"""Above this many photos, adjusting the bundle takes nearly all of the time."""
_FEWER_ADJUSTMENTS = {
    "ba_global_frames_ratio": 1.4,
    "ba_global_points_ratio": 1.4,
    "ba_global_max_refinements": 2,
    "ba_local_max_refinements": 1,
    "ba_local_max_num_iterations": 10,
}


@dataclass(frozen=True)
class Start:
    """What may start a model."""

    demands: tuple[tuple[int, float], ...]
    """The fewest inliers and degrees of parallax, relaxed in turn until there is a model."""
    forward: bool = False
    """Whether the initial pair's camera may move along its line of sight."""
    smallest: int = 3
    """The fewest photos of a model."""
    distortion: bool = True
    """Whether the lenses' distortion is estimated."""


def incremental_mapping(content: Database, seed: int, start: Start) -> list[Model]:
    """Run the incremental mapper. The model with the most images comes first."""
    pycolmap.set_random_seed(seed)
    options = pycolmap.IncrementalPipelineOptions(
        min_model_size=start.smallest,
        structure_less_registration_fallback=False,
        ba_local_function_tolerance=_COST_TOLERANCE,
        ba_global_function_tolerance=_COST_TOLERANCE,
        ba_refine_extra_params=start.distortion,
        extract_colors=False,
        num_threads=1,
        random_seed=seed,
        **(_FEWER_ADJUSTMENTS if len(content.images) > LARGE else {}),
    )
    options.triangulation.ignore_two_view_tracks = start.smallest > 2
    _hold_fixed_cameras(options, content)
    pipeline, random = open_pipeline(content, options), np.random.default_rng(seed)
    for inliers, degrees in start.demands if pipeline.database_cache.num_images() else ():
        demands = options.get_mapper()
        if start.forward:
            demands.init_max_forward_motion = 1.0
        demands.init_min_num_inliers, demands.init_min_tri_angle = inliers, degrees
        if degrees < LITTLE_PARALLAX:
            least = demands.filter_min_tri_angle = degrees / LITTLE_PARALLAX
            pipeline.options.mapper.filter_min_tri_angle = least
            pipeline.options.triangulation.min_angle = least
        if models := list(_grow_models(content, pipeline, demands, start.smallest, random)):
            return sorted(models, key=len, reverse=True)
    return []


def _hold_fixed_cameras(options: pycolmap.IncrementalPipelineOptions, content: Database) -> None:
    """COLMAP drops cameras with large distortion terms or long focal lengths, even fixed ones."""
    fixed = {image.camera for image in content.images.values() if image.camera.is_fixed}
    options.constant_cameras = {camera.number for camera in fixed}
    for lens in map(to_native, fixed):
        terms = np.abs(lens.params[lens.extra_params_idxs()])
        ratio = max(lens.params[lens.focal_length_idxs()]) / max(lens.width, lens.height)
        options.max_extra_param = max([options.max_extra_param, *terms])
        options.max_focal_length_ratio = max(options.max_focal_length_ratio, ratio)


def _grow_models(
    content: Database,
    pipeline: pycolmap.IncrementalPipeline,
    demands: pycolmap.IncrementalMapperOptions,
    smallest: int,
    random: np.random.Generator,
) -> Iterator[Model]:
    """Try initial pairs in turn. A model that stays too small frees its images again."""
    mapper = pycolmap.IncrementalMapper(pipeline.database_cache)
    images = pipeline.database_cache.num_images()
    smallest = min(smallest, images)
    for _ in range(pipeline.options.init_num_trials):
        model = empty_model(content, pipeline)
        # Under one seed, each trial would repeat the samples that have just failed.
        demands.random_seed = int(random.integers(2**31))
        status = pipeline.reconstruct_sub_model(mapper, demands, model)
        keep = status == _Status.SUCCESS and model.num_reg_images() >= smallest and _finite(model)
        mapper.end_reconstruction(discard=not keep)
        if keep:
            model.update_point_3d_errors()
            yield Model(model, content.images)
        if status == _Status.NO_INITIAL_PAIR:
            return
        if keep and mapper.num_total_reg_images() >= images - 1:
            return


def adjust_robustly(bent: Model) -> None:
    """Adjust a model again that wrong photos have bent. Some of their matches remain in its
    tracks, so the loss is Cauchy's, where COLMAP's last adjustment has plain squares."""
    model, options = bent.native, pycolmap.BundleAdjustmentOptions(print_summary=False)
    options.ceres.loss_function_type = pycolmap.LossFunctionType.CAUCHY
    options.ceres.solver_options.num_threads = 1
    options.ceres.solver_options.function_tolerance = _COST_TOLERANCE
    config = pycolmap.BundleAdjustmentConfig()
    fixed = {image.number for image in bent.images.values() if image.camera.is_fixed}
    for number in model.reg_image_ids():
        config.add_image(number)
        if number in fixed:
            config.set_constant_cam_intrinsics(model.image(number).camera_id)
    config.fix_gauge(pycolmap.BundleAdjustmentGauge.TWO_CAMS_FROM_WORLD)
    pycolmap.create_default_bundle_adjuster(options, config, model).solve()
    # That loss lets a wrong observation stray without limit, even to behind its camera.
    pycolmap.ObservationManager(model).filter_points3D_with_large_reprojection_error(
        pycolmap.IncrementalMapperOptions().filter_max_reproj_error, set(model.point3D_ids())
    )
    model.update_point_3d_errors()


def _finite(model: pycolmap.Reconstruction) -> bool:
    poses = [model.image(number).cam_from_world().matrix() for number in model.reg_image_ids()]
    return bool(np.isfinite(poses).all())
