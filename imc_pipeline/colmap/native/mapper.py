"""Structure from motion with COLMAP, from keypoints and matches, all in memory."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pycolmap

from imc_pipeline.colmap.native.model import silence_colmap
from imc_pipeline.colmap.records import ColmapImage, Lens, Link, Sealed, ViewGraph
from imc_pipeline.photos.exif import ImageHeader
from imc_pipeline.photos.images import read_header
from imc_pipeline.photos.scenes import Pair

MIN_MODEL_SIZE = 3
LITTLE_PARALLAX = 4
"""In degrees. A model that starts from less keeps points that are seen under less, too."""
FISHEYE_VIEW = np.pi
"""In radians, along the diagonal: the guess for a fisheye, of which EXIF's figure says little."""
_Kind = pycolmap.TwoViewGeometryConfiguration
_FLAT = (_Kind.PLANAR, _Kind.PANORAMIC, _Kind.PLANAR_OR_PANORAMIC)
_Status = pycolmap.IncrementalPipelineStatus
_COST_TOLERANCE = 1e-4
"""Bundle adjustment stops when a step gains less than this share. COLMAP's default is 0."""
LARGE = 100
"""Above this many photos, which no bag has, adjusting the bundle takes nearly all of the time."""
_FEWER_ADJUSTMENTS = {
    "ba_global_frames_ratio": 1.4,
    "ba_global_points_ratio": 1.4,
    "ba_global_max_refinements": 2,
    "ba_local_max_refinements": 1,
    "ba_local_max_num_iterations": 10,
}


@dataclass(frozen=True)
class Start:
    """What may start a model. The defaults are the benchmark's."""

    forward: bool = False
    """Whether the initial pair's camera may move along its line of sight."""
    demands: tuple[tuple[int, float], ...] = ((100, 16), (50, 16), (50, 8), (25, 8), (25, 4))
    """The fewest inliers and degrees of parallax, relaxed in turn until there is a model."""
    smallest: int = MIN_MODEL_SIZE
    distortion: bool = True
    """Whether the lenses' distortion is estimated."""


BENCHMARK = Start()


def make_camera(lens: Lens) -> pycolmap.Camera:
    """The given one, or else a guess: from EXIF, or from the image's size."""
    header, guess = read_header(lens.photo), pycolmap.ImageReaderOptions()
    model = lens.given.model if lens.given else guess.camera_model
    known = None if lens.checks_exif and header.is_stale else _exif_focal_length(lens.photo, header)
    usual = guess.default_focal_length_factor * max(header.size)
    if "FISHEYE" in model:
        # COLMAP verifies no pair of fisheyes unless their focal length counts as known.
        known = np.hypot(*header.size) / FISHEYE_VIEW
    # Given equal ids, COLMAP takes two views to share one focal length.
    camera = pycolmap.Camera.create_from_model_name(
        lens.number, model, known or usual, *header.size
    )
    camera.has_prior_focal_length = known is not None
    if lens.given and lens.given.parameters:
        camera.params, camera.has_prior_focal_length = lens.given.parameters, True
    return camera


def _exif_focal_length(photo: Path, header: ImageHeader) -> float | None:
    """In pixels. COLMAP is asked first, since it knows the sensors of many cameras."""
    if not header.has_focal_length:
        return None
    silence_colmap()
    with suppress(ValueError):  # A format that COLMAP cannot decode.
        camera = pycolmap.infer_camera_from_image(photo)
        if camera.has_prior_focal_length:
            return float(camera.mean_focal_length())
    return header.focal_length


def without_priors(graph: ViewGraph, plausible: tuple[float, float]) -> ViewGraph:
    """With focal lengths that COLMAP estimates as it registers a photo, where it held them fixed.

    One that is not within the `plausible` multiples of the longer side is not even a start.
    """
    views = dict(graph.views)
    for name, view in graph.views.items():
        if not view.calibrated and "FISHEYE" not in (lens := view.lens.open()).model_name:
            lens.has_prior_focal_length, side = False, max(lens.width, lens.height)
            if not plausible[0] < lens.mean_focal_length() / side < plausible[1]:
                lens.focal_length = pycolmap.ImageReaderOptions().default_focal_length_factor * side
            views[name] = replace(view, lens=Sealed.of(lens))
    return replace(graph, views=views)


def verify_pair(
    a: ColmapImage, b: ColmapImage, matches: np.ndarray, seed: int
) -> pycolmap.TwoViewGeometry:
    """What COLMAP makes of (M, 2) raw matches when it imports them."""
    silence_colmap()
    pycolmap.set_random_seed(seed)
    options = pycolmap.TwoViewGeometryOptions()
    options.ransac.random_seed = seed
    return pycolmap.estimate_two_view_geometry(
        a.lens.open(), a.keypoints, b.lens.open(), b.keypoints, matches.astype(np.uint32), options
    )


def link_of(geometry: pycolmap.TwoViewGeometry) -> Link | None:
    kind, inliers = _Kind(geometry.config), len(geometry.inlier_matches)
    refused = not inliers or kind in (_Kind.UNDEFINED, _Kind.DEGENERATE, _Kind.WATERMARK)
    return None if refused else Link(inliers, kind not in _FLAT)


def fill_database(
    database: pycolmap.Database, graph: ViewGraph, matches: Mapping[Pair, np.ndarray]
) -> None:
    """Write the views, their verified geometries and any (M, 2) raw matches."""
    ids = {image: view.number for image, view in graph.views.items()}
    for view in graph.views.values():
        number, lens = view.number, view.lens.open()
        record = pycolmap.Image(name=view.name, camera_id=lens.camera_id, image_id=number)
        frame = pycolmap.Frame(frame_id=number, rig_id=lens.camera_id)
        frame.add_data_id(record.data_id)
        if not database.exists_camera(lens.camera_id):
            rig = pycolmap.Rig(rig_id=lens.camera_id)
            rig.add_ref_sensor(lens.sensor_id)
            database.write_camera(lens, use_camera_id=True)
            database.write_rig(rig, use_rig_id=True)
        database.write_image(record, use_image_id=True)
        database.write_frame(frame, use_frame_id=True)
        database.write_keypoints(number, view.keypoints)
    for (a, b), indices in matches.items():
        database.write_matches(ids[a], ids[b], indices.astype(np.uint32))
    for (a, b), geometry in graph.geometries.items():
        database.write_two_view_geometry(ids[a], ids[b], geometry.open())


def largest_model(graph: ViewGraph, seed: int) -> pycolmap.Reconstruction | None:
    """The model that the benchmark scores."""
    return next(iter(grown_models(graph, seed)), None)


def grown_models(
    graph: ViewGraph, seed: int, start: Start = BENCHMARK
) -> list[pycolmap.Reconstruction]:
    """Run the incremental mapper. The model with the most images comes first."""
    silence_colmap()
    pycolmap.set_random_seed(seed)
    # Structure-less registration is off because the benchmark's COLMAP 3 does not have it.
    options = pycolmap.IncrementalPipelineOptions(
        min_model_size=start.smallest,
        structure_less_registration_fallback=False,
        ba_local_function_tolerance=_COST_TOLERANCE,
        ba_global_function_tolerance=_COST_TOLERANCE,
        ba_refine_extra_params=start.distortion,
        extract_colors=False,
        num_threads=1,
        random_seed=seed,
        **(_FEWER_ADJUSTMENTS if len(graph.views) > LARGE else {}),
    )
    options.triangulation.ignore_two_view_tracks = start.smallest > 2
    options.constant_cameras = {
        v.lens.open().camera_id for v in graph.views.values() if v.calibrated
    }
    _admit(options, [view.lens.open() for view in graph.views.values() if view.calibrated])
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
    for inliers, degrees in start.demands if lenses else ():
        demands = options.get_mapper()
        if start.forward:
            demands.init_max_forward_motion = 1.0
        demands.init_min_num_inliers, demands.init_min_tri_angle = inliers, degrees
        if degrees < LITTLE_PARALLAX:
            least = demands.filter_min_tri_angle = degrees / LITTLE_PARALLAX
            pipeline.options.mapper.filter_min_tri_angle = least
            pipeline.options.triangulation.min_angle = least
        if models := list(_grow_models(pipeline, demands, lenses, start.smallest, random)):
            return sorted(models, key=lambda model: -model.num_reg_images())
    return []


def _admit(options: pycolmap.IncrementalPipelineOptions, given: list[pycolmap.Camera]) -> None:
    """COLMAP drops cameras with large distortion terms or long focal lengths, even fixed ones."""
    for lens in given:
        terms = np.abs(lens.params[lens.extra_params_idxs()])
        ratio = max(lens.params[lens.focal_length_idxs()]) / max(lens.width, lens.height)
        options.max_extra_param = max([options.max_extra_param, *terms])
        options.max_focal_length_ratio = max(options.max_focal_length_ratio, ratio)


def _grow_models(
    pipeline: pycolmap.IncrementalPipeline,
    demands: pycolmap.IncrementalMapperOptions,
    lenses: list[pycolmap.Camera],
    smallest: int,
    random: np.random.Generator,
) -> Iterator[pycolmap.Reconstruction]:
    """Try initial pairs by the rules of the benchmark's COLMAP 3.

    COLMAP 4's own loop can keep a model of two images, which then start no other, and so fails
    bags that COLMAP 3 solves. Here such a model is dropped, and its images are free again.
    """
    mapper = pycolmap.IncrementalMapper(pipeline.database_cache)
    smallest = min(smallest, len(lenses))
    for _ in range(pipeline.options.init_num_trials):
        model = pycolmap.Reconstruction()
        # The model's own cameras tell the truth, so that guessed focal lengths are estimated.
        for lens in {lens.camera_id: lens for lens in lenses}.values():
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


def adjust_robustly(model: pycolmap.Reconstruction, graph: ViewGraph) -> None:
    """Adjust a model again that wrong photos have bent. Some of their matches remain in its
    tracks, so the loss is Cauchy's, where COLMAP's last adjustment has plain squares."""
    options = pycolmap.BundleAdjustmentOptions(print_summary=False)
    options.ceres.loss_function_type = pycolmap.LossFunctionType.CAUCHY
    options.ceres.solver_options.num_threads = 1
    options.ceres.solver_options.function_tolerance = _COST_TOLERANCE
    config = pycolmap.BundleAdjustmentConfig()
    fixed = {view.number for view in graph.views.values() if view.calibrated}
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
