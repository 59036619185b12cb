"""Growing a model image by image. COLMAP's own loop lets nobody choose the adjustment's solver."""

import pycolmap

from imc_pipeline.colmap.native.adjustment import has_long_tracks, solve_iteratively

_PATIENCE = 1.5
"""A model with long tracks hardly drifts, so it grows so many times further between adjustments."""


def grow(
    mapper: pycolmap.IncrementalMapper,
    pipeline: pycolmap.IncrementalPipeline,
    demands: pycolmap.IncrementalMapperOptions,
) -> None:
    """Register images until none can be registered, even after a global adjustment."""
    model, options = mapper.reconstruction, pipeline.options
    counted, was_stuck = [model.num_reg_frames(), model.num_points3D()], False
    while True:
        is_stuck = not _register_next(mapper, options, demands)
        if is_stuck and was_stuck:
            return
        # A further model may take over so many of the earlier ones' images, and no more.
        is_full = mapper.num_shared_reg_images() >= options.max_model_overlap
        if is_stuck or is_full or pipeline.check_run_global_refinement(model, *counted):
            is_dense = has_long_tracks(model)
            _adjust_globally(mapper, options, demands, is_dense)
            sizes = model.num_reg_frames(), model.num_points3D()
            counted = [round(size * (_PATIENCE if is_dense else 1)) for size in sizes]
        if is_full:
            return
        was_stuck = is_stuck


def _register_next(
    mapper: pycolmap.IncrementalMapper,
    options: pycolmap.IncrementalPipelineOptions,
    demands: pycolmap.IncrementalMapperOptions,
) -> bool:
    """Whether any image got a pose. It then has its points, and is adjusted with its neighbours."""
    for number in mapper.find_next_images(demands, structure_less=False):
        if mapper.register_next_image(demands, number):
            triangulation = options.get_triangulation()
            mapper.triangulate_image(triangulation, number)
            limits = options.ba_local_max_refinements, options.ba_local_max_refinement_change
            adjustment = options.get_local_bundle_adjustment()
            mapper.iterative_local_refinement(*limits, demands, adjustment, triangulation, number)
            return True
    return False


def _adjust_globally(
    mapper: pycolmap.IncrementalMapper,
    options: pycolmap.IncrementalPipelineOptions,
    demands: pycolmap.IncrementalMapperOptions,
    iteratively: bool,
) -> None:
    limits = options.ba_global_max_refinements, options.ba_global_max_refinement_change
    adjustment = options.get_global_bundle_adjustment()
    if iteratively:
        solve_iteratively(adjustment)
    mapper.iterative_global_refinement(*limits, demands, adjustment, options.get_triangulation())
    mapper.filter_frames(demands)
