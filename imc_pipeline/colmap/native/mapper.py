"""Structure from motion with COLMAP, from keypoints and matches, all in memory."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np
import pycolmap

from imc_pipeline.colmap.native.model import silence_colmap
from imc_pipeline.colmap.records import Sealed, View, ViewGraph
from imc_pipeline.photos.images import read_header
from imc_pipeline.photos.scenes import Pair

MIN_MODEL_SIZE = 3
_INITIAL_PAIR_DEMANDS = ((100, 16.0), (50, 16.0), (50, 8.0), (25, 8.0), (25, 4.0))
"""The fewest inliers and degrees of parallax, relaxed in turn until there is a model."""
_Status = pycolmap.IncrementalPipelineStatus
_COST_TOLERANCE = 1e-4
"""Bundle adjustment stops when a step gains less than this share. COLMAP's default is 0."""


def make_view(path: Path, number: int, keypoints: np.ndarray) -> View:
    """A view whose camera is COLMAP's own guess: from EXIF, or else from the image's size."""
    header = read_header(path)
    guess = pycolmap.ImageReaderOptions()
    focal_length = guess.default_focal_length_factor * max(header.size)
    lens = pycolmap.Camera.create_from_model_name(0, guess.camera_model, focal_length, *header.size)
    if header.has_focal_length:
        silence_colmap()
        with suppress(ValueError):  # A format that COLMAP cannot decode.
            lens = pycolmap.infer_camera_from_image(path)
    # Given equal ids, COLMAP would take two views to share one focal length.
    lens.camera_id = number
    return View(path.name, number, Sealed.of(lens), keypoints.astype(np.float32))


def verify_pair(a: View, b: View, matches: np.ndarray, seed: int) -> pycolmap.TwoViewGeometry:
    """What COLMAP makes of (M, 2) raw matches when it imports them."""
    silence_colmap()
    pycolmap.set_random_seed(seed)
    options = pycolmap.TwoViewGeometryOptions()
    options.ransac.random_seed = seed
    return pycolmap.estimate_two_view_geometry(
        a.lens.open(), a.keypoints, b.lens.open(), b.keypoints, matches.astype(np.uint32), options
    )


def write_database(path: Path, graph: ViewGraph, matches: Mapping[Pair, np.ndarray]) -> None:
    with pycolmap.Database.open(path) as database:
        fill_database(database, graph, matches)


def fill_database(
    database: pycolmap.Database, graph: ViewGraph, matches: Mapping[Pair, np.ndarray]
) -> None:
    """Write the views, their verified geometries and any (M, 2) raw matches."""
    ids = {image: view.number for image, view in graph.views.items()}
    for view in graph.views.values():
        number, lens = view.number, view.lens.open()
        record = pycolmap.Image(name=view.name, camera_id=number, image_id=number)
        rig = pycolmap.Rig(rig_id=number)
        rig.add_ref_sensor(lens.sensor_id)
        frame = pycolmap.Frame(frame_id=number, rig_id=number)
        frame.add_data_id(record.data_id)
        database.write_camera(lens, use_camera_id=True)
        database.write_rig(rig, use_rig_id=True)
        database.write_image(record, use_image_id=True)
        database.write_frame(frame, use_frame_id=True)
        database.write_keypoints(number, view.keypoints)
    for (a, b), indices in matches.items():
        database.write_matches(ids[a], ids[b], indices.astype(np.uint32))
    for (a, b), geometry in graph.geometries.items():
        database.write_two_view_geometry(ids[a], ids[b], geometry.open())


def fullest_model(graph: ViewGraph, seed: int) -> pycolmap.Reconstruction | None:
    """`largest_model`, tried again from forward motion if it leaves out half of the images."""
    model = largest_model(graph, seed)
    if model is not None and 2 * model.num_reg_images() > len(graph.views):
        return model
    models = [m for m in (model, largest_model(graph, seed, forward=True)) if m is not None]
    return max(models, key=pycolmap.Reconstruction.num_reg_images, default=None)


def largest_model(
    graph: ViewGraph, seed: int, forward: bool = False
) -> pycolmap.Reconstruction | None:
    """Run the incremental mapper, and keep the model with the most images.

    COLMAP starts from no pair whose camera moves along its line of sight, unless `forward`.
    """
    silence_colmap()
    pycolmap.set_random_seed(seed)
    # Structure-less registration is off because the benchmark's COLMAP 3 does not have it.
    options = pycolmap.IncrementalPipelineOptions(
        min_model_size=MIN_MODEL_SIZE,
        structure_less_registration_fallback=False,
        ba_local_function_tolerance=_COST_TOLERANCE,
        ba_global_function_tolerance=_COST_TOLERANCE,
        extract_colors=False,
        num_threads=1,
        random_seed=seed,
    )
    with pycolmap.Database.open(":memory:") as database:
        fill_database(database, graph, {})
        # COLMAP 3 gave an initial pair an essential matrix even under guessed focal lengths.
        # COLMAP 4 does so only under those that its database calls known.
        for lens in database.read_all_cameras():
            lens.has_prior_focal_length = True
            database.update_camera(lens)
        pipeline = pycolmap.IncrementalPipeline(options, database, pycolmap.ReconstructionManager())
    lenses = [view.lens.open() for view in graph.views.values()]
    lenses = [lens for lens in lenses if pipeline.database_cache.exists_camera(lens.camera_id)]
    random = np.random.default_rng(seed)
    for inliers, degrees in _INITIAL_PAIR_DEMANDS if lenses else ():
        demands = options.get_mapper()
        if forward:
            demands.init_max_forward_motion = 1.0
        demands.init_min_num_inliers, demands.init_min_tri_angle = inliers, degrees
        if models := list(_grow_models(pipeline, demands, lenses, random)):
            return max(models, key=pycolmap.Reconstruction.num_reg_images)
    return None


def _grow_models(
    pipeline: pycolmap.IncrementalPipeline,
    demands: pycolmap.IncrementalMapperOptions,
    lenses: list[pycolmap.Camera],
    random: np.random.Generator,
) -> Iterator[pycolmap.Reconstruction]:
    """Try initial pairs by the rules of the benchmark's COLMAP 3.

    COLMAP 4's own loop can keep a model of two images, which then start no other, and so fails
    bags that COLMAP 3 solves. Here such a model is dropped, and its images are free again.
    """
    mapper = pycolmap.IncrementalMapper(pipeline.database_cache)
    smallest = min(MIN_MODEL_SIZE, len(lenses))
    for _ in range(pipeline.options.init_num_trials):
        model = pycolmap.Reconstruction()
        # The model's own cameras tell the truth, so that guessed focal lengths are estimated.
        for lens in lenses:
            model.add_camera(lens)
        # Under one seed, each trial would repeat the samples that have just failed.
        demands.random_seed = int(random.integers(2**31))
        status = pipeline.reconstruct_sub_model(mapper, demands, model)
        keep = status == _Status.SUCCESS and model.num_reg_images() >= smallest and _finite(model)
        mapper.end_reconstruction(discard=not keep)
        if keep:
            model.update_point_3d_errors()
            yield model
        if status == _Status.NO_INITIAL_PAIR:
            return
        if keep and mapper.num_total_reg_images() >= len(lenses) - 1:
            return


def _finite(model: pycolmap.Reconstruction) -> bool:
    poses = [model.image(number).cam_from_world().matrix() for number in model.reg_image_ids()]
    return bool(np.isfinite(poses).all())
