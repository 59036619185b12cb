"""A model's poses: as plain values, in another frame, and under other ids."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pycolmap

from imc_pipeline.colmap.native.cameras import to_native
from imc_pipeline.colmap.native.model import Model, as_sparse, lens_of, posed_camera
from imc_pipeline.colmap.records import ColmapCamera, ColmapImage, Posed
from imc_pipeline.geometry.similarity import Similarity

_WGS84 = pycolmap.GPSTransform(pycolmap.GPSTransformEllipsoid.WGS84)
_ROUNDING = 1e-9


def poses_of(model: pycolmap.Reconstruction) -> dict[str, Posed]:
    """By the names of its registered images."""
    poses = {}
    for image in sorted(map(model.image, model.reg_image_ids()), key=lambda image: image.name):
        pinhole, lens = posed_camera(image), lens_of(image)
        camera = ColmapCamera(
            lens.camera_id,
            lens.model_name,
            (lens.width, lens.height),
            float(pinhole.K[0, 0]),
            has_prior=True,
            parameters=tuple(lens.params.tolist()),
        )
        poses[image.name] = Posed(pinhole.R, pinhole.T, camera, image.num_points3D, image.image_id)
    return poses


def observations_of(model: pycolmap.Reconstruction) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """By name, the (M, 2) pixels at which each registered image sees (M, 3) points."""
    sparse, found = as_sparse(model), {}
    for image in map(model.image, model.reg_image_ids()):
        pixels = np.array([seen.xy for seen in image.get_observation_points2D()]).reshape(-1, 2)
        found[image.name] = pixels, sparse.seen_by(image.name)
    return found


def rigid(posed: Posed) -> pycolmap.Rigid3d:
    return pycolmap.Rigid3d(pycolmap.Rotation3d(posed.R), posed.T)


def transform(model: Model, similarity: Similarity) -> None:
    """One that moves nothing leaves the model exactly as it is."""
    matrix = np.column_stack([similarity.scale * similarity.R, similarity.T])
    if not np.allclose(matrix, np.eye(3, 4), rtol=0, atol=_ROUNDING):
        rotation = pycolmap.Rotation3d(similarity.R)
        model.native.transform(pycolmap.Sim3d(similarity.scale, rotation, similarity.T))


def renumbered(model: Model, images: Mapping[int, int], cameras: Mapping[int, int]) -> Model:
    """With other ids for its images and its cameras, each given by its present one."""
    if all(old == new for numbers in (images, cameras) for old, new in numbers.items()):
        return model
    copy, own = pycolmap.Reconstruction(), {}
    for photo in model.photos:
        image, camera = model.images[photo], model.camera(photo)
        camera = replace(camera, number=cameras[camera.number])
        own[photo] = replace(image, number=images[image.number], camera=camera)
        add_posed(copy, own[photo], model.native.image(image.number).cam_from_world())
    for number in sorted(model.native.point3D_ids()):
        point = model.native.point3D(number)
        track = [
            pycolmap.TrackElement(images[seen.image_id], seen.point2D_idx)
            for seen in point.track.elements
        ]
        copy.add_point3D(point.xyz, pycolmap.Track(track))
    return replace(model, native=copy, images=own)


def add_posed(model: pycolmap.Reconstruction, image: ColmapImage, pose: pycolmap.Rigid3d) -> None:
    if not model.exists_camera(image.camera.number):
        model.add_camera_with_trivial_rig(to_native(image.camera))
    record = pycolmap.Image(image.name, image.keypoints, image.camera.number, image.number)
    model.add_image_with_trivial_frame(record, pose)


def east_north_up(fixes: np.ndarray, origin: Sequence[float]) -> np.ndarray:
    """In metres, of (N, 3) latitudes, longitudes and altitudes."""
    return np.asarray(_WGS84.ellipsoid_to_enu(fixes, *origin))


def central_fix(fixes: np.ndarray) -> list[float]:
    """The one nearest to their median, which a few wrong ones do not move."""
    points = np.asarray(_WGS84.ellipsoid_to_ecef(fixes))
    return fixes[np.linalg.norm(points - np.median(points, axis=0), axis=1).argmin()].tolist()
