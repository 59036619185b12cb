"""Structure from motion with COLMAP, from keypoints and matches, all in memory."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pycolmap

from imc_pipeline.data.colmap_model import silence_colmap
from imc_pipeline.data.image_header import read_header
from imc_pipeline.data.scenes import Pair
from imc_pipeline.errors import InputError

MIN_MODEL_SIZE = 3
MIN_MATCHES = pycolmap.TwoViewGeometryOptions().min_num_inliers
"""COLMAP has no use for a pair with fewer matches."""
_COST_TOLERANCE = 1e-4
"""Bundle adjustment stops when a step gains less than this share. COLMAP's default is 0."""


@dataclass(frozen=True, eq=False)
class View:
    """One image as COLMAP takes it."""

    name: str
    """The file's name."""
    lens: pycolmap.Camera
    """A camera of its own, whose id is also the image's."""
    keypoints: np.ndarray
    """(N, 2), handed over as they are."""


@dataclass(frozen=True, eq=False)
class ViewGraph:
    views: Mapping[str, View]
    geometries: Mapping[Pair, pycolmap.TwoViewGeometry]
    crashes: Mapping[Pair, str] = field(default_factory=dict)
    """The pairs that have no geometry because COLMAP crashed on them, with the cause."""

    def among(self, ids: Collection[str]) -> "ViewGraph":
        return ViewGraph(
            {image: self.views[image] for image in ids},
            {(a, b): value for (a, b), value in self.geometries.items() if a in ids and b in ids},
        )


def check_seed(seed: int) -> None:
    """COLMAP takes a 32-bit seed, and a negative one as "do not seed"."""
    if not 0 <= seed < 2**31:
        raise InputError(f"the seed must be from 0 to {2**31 - 1}, not {seed}")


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
    return View(path.name, lens, keypoints.astype(np.float32))


def verify_pair(a: View, b: View, matches: np.ndarray, seed: int) -> pycolmap.TwoViewGeometry:
    """What COLMAP makes of (M, 2) raw matches when it imports them."""
    silence_colmap()
    pycolmap.set_random_seed(seed)
    options = pycolmap.TwoViewGeometryOptions()
    options.ransac.random_seed = seed
    return pycolmap.estimate_two_view_geometry(
        a.lens, a.keypoints, b.lens, b.keypoints, matches.astype(np.uint32), options
    )


def fill_database(
    database: pycolmap.Database, graph: ViewGraph, matches: Mapping[Pair, np.ndarray]
) -> None:
    """Write the views, their verified geometries and any (M, 2) raw matches."""
    ids = {image: view.lens.camera_id for image, view in graph.views.items()}
    for image, view in graph.views.items():
        number = ids[image]
        record = pycolmap.Image(name=view.name, camera_id=number, image_id=number)
        rig = pycolmap.Rig(rig_id=number)
        rig.add_ref_sensor(view.lens.sensor_id)
        frame = pycolmap.Frame(frame_id=number, rig_id=number)
        frame.add_data_id(record.data_id)
        database.write_camera(view.lens, use_camera_id=True)
        database.write_rig(rig, use_rig_id=True)
        database.write_image(record, use_image_id=True)
        database.write_frame(frame, use_frame_id=True)
        database.write_keypoints(number, view.keypoints)
    for (a, b), indices in matches.items():
        database.write_matches(ids[a], ids[b], indices.astype(np.uint32))
    for (a, b), geometry in graph.geometries.items():
        database.write_two_view_geometry(ids[a], ids[b], geometry)


def largest_model(graph: ViewGraph, seed: int) -> pycolmap.Reconstruction | None:
    """Run the incremental mapper, and keep the model with the most images."""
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
    manager = pycolmap.ReconstructionManager()
    with pycolmap.Database.open(":memory:") as database:
        fill_database(database, graph, {})
        mapper = pycolmap.IncrementalPipeline(options, database, manager)
        mapper.run()
        # COLMAP 4 keeps its first model however small. COLMAP 3 did so only if no more images
        # had matches.
        smallest = min(MIN_MODEL_SIZE, mapper.database_cache.num_images())
    models = [manager.get(index) for index in range(manager.size())]
    models = [model for model in models if model.num_reg_images() >= smallest and _finite(model)]
    return max(models, key=pycolmap.Reconstruction.num_reg_images, default=None)


def _finite(model: pycolmap.Reconstruction) -> bool:
    poses = [model.image(number).cam_from_world().matrix() for number in model.reg_image_ids()]
    return bool(np.isfinite(poses).all())
