"""COLMAP's models, and what they hold as plain values in our pixel frame."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pycolmap

from imc_pipeline.colmap.native.cameras import from_native, to_native
from imc_pipeline.colmap.records import (
    HALF_PIXEL,
    PLY_NAME,
    ColmapCamera,
    ColmapImage,
    ModelFiles,
    SparseImage,
    SparseModel,
)
from imc_pipeline.colmap.truncation import check_whole
from imc_pipeline.engine.atomic import scratch_folder
from imc_pipeline.errors import InputError
from imc_pipeline.geometry.camera import Camera

_COUNT, _IMAGE, _KEYPOINT, _POINT, _OBSERVATION = 8, 73, 24, 51, 8
"""The bytes that each takes in a binary model, apart from an image's name."""


@dataclass(frozen=True, eq=False)
class Model:
    """A reconstruction in the making. Photos are named by their ids."""

    native: pycolmap.Reconstruction
    images: Mapping[str, ColmapImage]
    """As they were given to the mapper, the registered ones among them."""
    least_angle: float = 1.5
    """In degrees: its points are seen under at least so much parallax. This default is COLMAP's."""

    def __len__(self) -> int:
        return self.native.num_reg_images()

    @property
    def photos(self) -> list[str]:
        registered = set(self.native.reg_image_ids())
        return [photo for photo, image in self.images.items() if image.number in registered]

    def camera(self, photo: str) -> ColmapCamera:
        """As it has been refined."""
        given = self.images[photo].camera
        return from_native(self.native.camera(given.number), given)

    def sparse(self) -> SparseModel:
        """With the photos' ids in place of their file names."""
        sparse = as_sparse(self.native)
        ids = {image.name: photo for photo, image in self.images.items()}
        images = {ids[name]: image for name, image in sparse.images.items()}
        return SparseModel(images, sparse.point_ids, sparse.points)

    def remove(self, photos: Collection[str]) -> None:
        for photo in photos:
            self.native.deregister_frame(self.images[photo].number)
        self.native.tear_down()

    def tie(self, photos: tuple[str, str], matches: np.ndarray) -> None:
        """Give both keypoints of each of the (M, 2) matches one point, where either has any."""
        images = [self.native.image(self.images[photo].number) for photo in photos]
        for indices in matches.tolist():
            ends = [(image, i, image.point2D(i)) for image, i in zip(images, indices, strict=True)]
            ids = {keypoint.point3D_id for *_, keypoint in ends if keypoint.has_point3D()}
            if len(ids) == 2:
                self.native.merge_points3D(*ids)
            for image, index, keypoint in ends if len(ids) == 1 else ():
                if not keypoint.has_point3D():
                    self.native.add_observation(
                        min(ids), pycolmap.TrackElement(image.image_id, index)
                    )

    def rebuilt(
        self, cameras: Mapping[str, ColmapCamera], point_ids: Iterable[int] | None = None
    ) -> "Model":
        """A copy in which some photos have other cameras, with all the points or those given."""
        copy = pycolmap.Reconstruction()
        images = dict(self.images)
        for photo in self.photos:
            camera = cameras.get(photo) or self.camera(photo)
            image = images[photo] = replace(images[photo], camera=camera)
            if not copy.exists_camera(camera.number):
                copy.add_camera_with_trivial_rig(to_native(camera))
            record = pycolmap.Image(image.name, image.keypoints, camera.number, image.number)
            copy.add_image_with_trivial_frame(
                record, self.native.image(image.number).cam_from_world()
            )
        for number in sorted(self.native.point3D_ids() if point_ids is None else point_ids):
            copy.add_point3D_with_id(number, self.native.point3D(number))
        return replace(self, native=copy, images=images)

    def as_files(self, photo_folder: Path) -> ModelFiles:
        # An image that COLMAP cannot decode adds no colour, and nothing worse.
        self.native.extract_colors_for_all_images(photo_folder, num_threads=1)
        self.native.update_point_3d_errors()
        with scratch_folder() as folder:
            write_model(self.native, folder, folder / PLY_NAME)
            files = {path.name: path.read_bytes() for path in folder.iterdir()}
        error = self.native.compute_mean_reprojection_error()
        return ModelFiles(files, sorted(self.photos), self.native.num_points3D(), error)


def write_model(model: pycolmap.Reconstruction, folder: Path, cloud: Path) -> None:
    """Write the binary files and the PLY, and read them back: COLMAP misses a full disk."""
    model.write(folder)
    model.export_PLY(cloud)
    if not is_whole(model, folder, cloud):
        raise InputError(
            f"COLMAP could write only a part of a model in {folder}: free some space on that "
            "disk, then repeat the command"
        )


def is_whole(model: pycolmap.Reconstruction, folder: Path, cloud: Path) -> bool:
    # The sizes come first, since COLMAP's reader never returns from some truncated files.
    sizes = {
        "images.bin": sum(
            _IMAGE + len(image.name.encode()) + _KEYPOINT * image.num_points2D()
            for image in map(model.image, model.reg_image_ids())
        ),
        "points3D.bin": _POINT * model.num_points3D()
        + _OBSERVATION * model.compute_num_observations(),
    }
    if any((folder / name).stat().st_size < _COUNT + size for name, size in sizes.items()):
        return False
    try:
        pycolmap.Reconstruction(folder).import_PLY(cloud)
    except (ValueError, IndexError):
        return False
    return True


def read_model(folder: Path) -> pycolmap.Reconstruction:
    """The binary or text model in a folder, or in its `0`, `sparse` or `sparse/0`."""
    check_whole(place := model_place(folder))
    try:
        return pycolmap.Reconstruction(place)
    except (ValueError, RuntimeError, IndexError, MemoryError) as error:
        raise InputError(f"cannot read the COLMAP model in {place}: {error}") from None


def model_place(folder: Path) -> Path:
    for place in (folder, folder / "0", folder / "sparse", folder / "sparse/0"):
        if (place / "images.bin").is_file() or (place / "images.txt").is_file():
            return place
    raise InputError(f"{folder} holds no COLMAP model (cameras, images and points3D, .bin or .txt)")


def is_pinhole(lens: pycolmap.Camera) -> bool:
    """Whether K alone describes a lens. A fisheye is no pinhole even with all its terms at zero."""
    return lens.is_perspective_pinhole() and lens.is_undistorted()


def lens_of(image: pycolmap.Image) -> pycolmap.Camera:
    assert image.camera is not None, "every image of a model has a camera"
    return image.camera


def posed_camera(image: pycolmap.Image, lens: pycolmap.Camera | None = None) -> Camera:
    """A registered image's pose, with the K of its own lens or of the one given."""
    lens = lens or lens_of(image)
    if not lens.is_perspective():  # The middle of a 360° photo is like this pinhole's.
        length = lens.width / (2 * np.pi)
        lens = pycolmap.Camera.create_from_model_name(1, "PINHOLE", length, lens.width, lens.height)
    intrinsics = lens.calibration_matrix()
    intrinsics[:2, 2] -= HALF_PIXEL
    pose = image.cam_from_world().matrix()
    return Camera(intrinsics, pose[:, :3], pose[:, 3])


def as_sparse(model: pycolmap.Reconstruction) -> SparseModel:
    images = sorted(map(model.image, model.reg_image_ids()), key=lambda image: image.name)
    ids = sorted(model.point3D_ids())
    return SparseModel(
        {image.name: _sparse_image(image) for image in images},
        np.array(ids, np.int64),
        np.array([model.point3D(number).xyz for number in ids]).reshape(-1, 3),
    )


def _sparse_image(image: pycolmap.Image) -> SparseImage:
    lens, camera, seen = lens_of(image), posed_camera(image), image.get_observation_points2D()
    return SparseImage(
        camera,
        (lens.width, lens.height),
        lens.model_name,
        is_pinhole(lens),
        np.array([point.point3D_id for point in seen], np.int64),
        np.array(image.get_observation_point2D_idxs(), int),
    )
