"""The benchmark's mapper: COLMAP 3's incremental mapping, as far as COLMAP 4 can imitate it.

It is frozen. Scores must not move when `sfm/` improves, so the two share no setting and no logic.
Only a worker imports this module.
"""

from collections.abc import Iterator

import numpy as np
import pycolmap

from imc_pipeline.colmap.native.database import add_cameras, open_pipeline
from imc_pipeline.colmap.native.model import Model
from imc_pipeline.colmap.records import Database

MIN_MODEL_SIZE = 3
INITIAL_PAIRS = ((100, 16), (50, 16), (50, 8), (25, 8), (25, 4))
"""The fewest inliers and degrees of parallax, relaxed in turn until there is a model."""
COST_TOLERANCE = 1e-4
"""Bundle adjustment stops when a step gains less than this share. COLMAP's default is 0."""
_Status = pycolmap.IncrementalPipelineStatus


def largest_model(bag: Database, seed: int) -> Model | None:
    """The model that the benchmark scores."""
    pycolmap.set_random_seed(seed)
    options = pycolmap.IncrementalPipelineOptions(
        min_model_size=MIN_MODEL_SIZE,
        structure_less_registration_fallback=False,  # COLMAP 3 does not have it.
        ba_local_function_tolerance=COST_TOLERANCE,
        ba_global_function_tolerance=COST_TOLERANCE,
        extract_colors=False,
        num_threads=1,
        random_seed=seed,
    )
    pipeline, random = open_pipeline(bag, options), np.random.default_rng(seed)
    for inliers, degrees in INITIAL_PAIRS if pipeline.database_cache.num_images() else ():
        demands = options.get_mapper()
        demands.init_min_num_inliers, demands.init_min_tri_angle = inliers, degrees
        if models := list(_models(bag, pipeline, demands, random)):
            return max(models, key=len)
    return None


def _models(
    bag: Database,
    pipeline: pycolmap.IncrementalPipeline,
    demands: pycolmap.IncrementalMapperOptions,
    random: np.random.Generator,
) -> Iterator[Model]:
    """COLMAP 4's own loop can keep a model of two images, which then start no other, and so fails
    bags that COLMAP 3 solves. Here such a model is dropped, and its images are free again."""
    mapper = pycolmap.IncrementalMapper(pipeline.database_cache)
    images = pipeline.database_cache.num_images()
    for _ in range(pipeline.options.init_num_trials):
        add_cameras(model := pycolmap.Reconstruction(), bag, pipeline)
        # Under one seed, each trial would repeat the samples that have just failed.
        demands.random_seed = int(random.integers(2**31))
        status = pipeline.reconstruct_sub_model(mapper, demands, model)
        poses = [model.image(number).cam_from_world().matrix() for number in model.reg_image_ids()]
        is_large = len(poses) >= min(MIN_MODEL_SIZE, images)
        keep = status == _Status.SUCCESS and is_large and bool(np.isfinite(poses).all())
        mapper.end_reconstruction(discard=not keep)
        if keep:
            yield Model(model, bag.images)
        if status == _Status.NO_INITIAL_PAIR:
            return
        if keep and mapper.num_total_reg_images() >= images - 1:
            return
