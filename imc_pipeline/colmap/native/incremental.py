"""Structure from motion with COLMAP, from keypoints and matches, all in memory."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pycolmap

from imc_pipeline.colmap.native.adjustment import COST_TOLERANCE
from imc_pipeline.colmap.native.cameras import held_cameras, to_native
from imc_pipeline.colmap.native.database import add_cameras, open_pipeline
from imc_pipeline.colmap.native.growth import grow
from imc_pipeline.colmap.native.model import Model
from imc_pipeline.colmap.records import Database

_Status = pycolmap.IncrementalPipelineStatus
_FEWER_ADJUSTMENTS = {
    "ba_global_frames_ratio": 1.4,
    "ba_global_points_ratio": 1.4,
    "ba_global_max_refinements": 2,
    "ba_local_max_refinements": 1,
    "ba_local_max_num_iterations": 10,
}
"""COLMAP's own schedule takes several times as long. The finished model is adjusted again."""


@dataclass(frozen=True)
class Start:
    """What may start a model."""

    demands: tuple[tuple[int, float], ...]
    """The fewest inliers and degrees of parallax, relaxed in turn until there is a model."""
    forward: bool = False
    """Whether the initial pair's camera may move along its line of sight."""
    smallest: int = 3
    """The fewest photos of a model."""
    least_angle: float = Model.least_angle
    """The degrees of parallax that a point needs."""
    distortion: bool = True
    """Whether the lenses' distortion is estimated."""


def incremental_mapping(content: Database, seed: int, start: Start) -> list[Model]:
    """Run the incremental mapper. The model with the most images comes first."""
    options = _options(content, seed, start.least_angle)
    options.min_model_size = start.smallest
    options.ba_refine_extra_params = start.distortion
    options.triangulation.ignore_two_view_tracks = start.smallest > 2
    pipeline, random = open_pipeline(content, options), np.random.default_rng(seed)
    for inliers, degrees in start.demands if pipeline.database_cache.num_images() else ():
        demands = options.get_mapper()
        if start.forward:
            demands.init_max_forward_motion = 1.0
        demands.init_min_num_inliers, demands.init_min_tri_angle = inliers, degrees
        if models := list(_grow_models(content, pipeline, demands, start.smallest, random)):
            return sorted(models, key=len, reverse=True)
    return []


def extend(model: Model, content: Database, seed: int) -> Model:
    """A copy of the model with the points of further pairs, and the images that they register."""
    options = _options(content, seed, model.least_angle)
    options.load_all_images = True
    options.triangulation.ignore_two_view_tracks = len(model) > 2
    pipeline, grown = open_pipeline(content, options), pycolmap.Reconstruction(model.native)
    mapper = pycolmap.IncrementalMapper(pipeline.database_cache)
    mapper.begin_reconstruction(grown)
    for number in grown.reg_image_ids():
        mapper.triangulate_image(options.get_triangulation(), number)
    mapper.end_reconstruction(discard=False)
    add_cameras(grown, content, pipeline)
    mapper = pycolmap.IncrementalMapper(pipeline.database_cache)
    mapper.begin_reconstruction(grown)
    grow(mapper, pipeline, options.get_mapper())
    mapper.end_reconstruction(discard=False)
    is_sound = grown.num_reg_images() > 1 and _finite(grown)
    return Model(grown, content.images, model.least_angle) if is_sound else model


def _options(
    content: Database, seed: int, least_angle: float
) -> pycolmap.IncrementalPipelineOptions:
    pycolmap.set_random_seed(seed)
    options = pycolmap.IncrementalPipelineOptions(
        structure_less_registration_fallback=False,
        ba_local_function_tolerance=COST_TOLERANCE,
        ba_global_function_tolerance=COST_TOLERANCE,
        extract_colors=False,
        num_threads=1,
        random_seed=seed,
        **_FEWER_ADJUSTMENTS,
    )
    options.mapper.filter_min_tri_angle = options.triangulation.min_angle = least_angle
    cameras = {image.camera for image in content.images.values()}
    options.ba_refine_focal_length, options.constant_cameras = held_cameras(cameras)
    # COLMAP drops cameras with large distortion terms or long focal lengths, even known ones.
    for camera in (camera for camera in cameras if camera.has_prior):
        native, ratio = to_native(camera), camera.focal_length / max(camera.size)
        if camera.is_fixed:
            terms = np.abs(native.params[native.extra_params_idxs()])
            options.max_extra_param = max([options.max_extra_param, *terms])
        options.max_focal_length_ratio = max(options.max_focal_length_ratio, 2 * ratio)
    return options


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
        add_cameras(model := pycolmap.Reconstruction(), content, pipeline)
        # Under one seed, each trial would repeat the samples that have just failed.
        demands.random_seed = int(random.integers(2**31))
        mapper.begin_reconstruction(model)
        status = pipeline.initialize_reconstruction(mapper, demands, model)
        if status == _Status.SUCCESS:
            grow(mapper, pipeline, demands)
        keep = status == _Status.SUCCESS and model.num_reg_images() >= smallest and _finite(model)
        mapper.end_reconstruction(discard=not keep)
        if keep:
            model.update_point_3d_errors()
            yield Model(model, content.images, demands.filter_min_tri_angle)
        if status == _Status.NO_INITIAL_PAIR:
            return
        if keep and model.num_reg_images() >= images - mapper.num_total_reg_images():
            return


def _finite(model: pycolmap.Reconstruction) -> bool:
    poses = [model.image(number).cam_from_world().matrix() for number in model.reg_image_ids()]
    return bool(np.isfinite(poses).all())
