"""COLMAP's database: in memory for its mapper, and on disk for its own tools."""

import pickle
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pycolmap

from imc_pipeline.colmap.native.cameras import to_native
from imc_pipeline.colmap.records import Database
from imc_pipeline.photos.images import read_header
from imc_pipeline.photos.scenes import Pair


def write_database(
    path: Path, content: Database, matches: Mapping[Pair, np.ndarray], photos: Path
) -> None:
    """With the (M, 2) raw matches too, and EXIF's GPS positions as pose priors."""
    with pycolmap.Database.open(path) as database:
        _fill(database, content)
        for (a, b), indices in matches.items():
            numbers = content.images[a].number, content.images[b].number
            database.write_matches(*numbers, indices.astype(np.uint32))
        for image in content.images.values():
            if position := read_header(photos / image.name).gps:
                prior = pycolmap.PosePrior(
                    corr_data_id=database.read_image(image.number).data_id,
                    position=np.array(position),
                    coordinate_system=pycolmap.PosePriorCoordinateSystem.WGS84,
                )
                database.write_pose_prior(prior)


def open_pipeline(
    content: Database, options: pycolmap.IncrementalPipelineOptions
) -> pycolmap.IncrementalPipeline:
    """An incremental mapper whose initial pair gets an essential matrix, as in COLMAP 3.

    COLMAP 4 estimates one only under focal lengths that its database calls known, so this database
    calls them all so. `add_cameras` gives a model the cameras that tell the truth.
    """
    with pycolmap.Database.open(":memory:") as database:
        _fill(database, content)
        for camera in database.read_all_cameras():
            camera.has_prior_focal_length = True
            database.update_camera(camera)
        return pycolmap.IncrementalPipeline(options, database, pycolmap.ReconstructionManager())


def add_cameras(
    model: pycolmap.Reconstruction, content: Database, pipeline: pycolmap.IncrementalPipeline
) -> None:
    for number, camera in {i.camera.number: i.camera for i in content.images.values()}.items():
        if pipeline.database_cache.exists_camera(number) and not model.exists_camera(number):
            model.add_camera(to_native(camera))


def _fill(database: pycolmap.Database, content: Database) -> None:
    for image in content.images.values():
        number, camera = image.number, to_native(image.camera)
        record = pycolmap.Image(name=image.name, camera_id=camera.camera_id, image_id=number)
        frame = pycolmap.Frame(frame_id=number, rig_id=camera.camera_id)
        frame.add_data_id(record.data_id)
        if not database.exists_camera(camera.camera_id):
            rig = pycolmap.Rig(rig_id=camera.camera_id)
            rig.add_ref_sensor(camera.sensor_id)
            database.write_camera(camera, use_camera_id=True)
            database.write_rig(rig, use_rig_id=True)
        database.write_image(record, use_image_id=True)
        database.write_frame(frame, use_frame_id=True)
        database.write_keypoints(number, image.keypoints)
    for (a, b), geometry in content.geometries.items():
        numbers = content.images[a].number, content.images[b].number
        native = pickle.loads(geometry.pickled)
        native.inlier_matches = geometry.inliers.astype(np.uint32)
        database.write_two_view_geometry(*numbers, native)
