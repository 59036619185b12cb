"""A model's photos and cameras as pinholes, in the validation layout."""

import shutil
from pathlib import Path, PurePath, PureWindowsPath

import cv2
import numpy as np
import pycolmap
from PIL import ExifTags, Image

from imc_pipeline.challenge.covisibility import Sightings
from imc_pipeline.challenge.ground_truth import check_listable, write_truth
from imc_pipeline.colmap.native.model import (
    is_pinhole,
    lens_of,
    model_place,
    posed_camera,
    read_model,
)
from imc_pipeline.colmap.records import HALF_PIXEL
from imc_pipeline.engine.digests import file_digest
from imc_pipeline.errors import InputError
from imc_pipeline.photos.formats import IMAGE_SUFFIXES
from imc_pipeline.photos.images import read_header, read_photo
from imc_pipeline.photos.scenes import VALIDATION_FOLDER


def write_pinhole_scene(model: Path, images: Path, out: Path, seed: int) -> dict[str, str]:
    """Write the registered images and their ground truth to `out/set_100`.

    Gives the SHA-256 of each file that was read.
    """
    reconstruction = read_model(model)
    views = registered_photos(reconstruction, images)
    if len(views) < 2:
        raise InputError(f"{model} has {len(views)} registered image(s); a scene needs two")
    photos = out / VALIDATION_FOLDER / "images"
    photos.mkdir(parents=True)
    cameras, sightings = {}, {}
    for name, (image, path) in views.items():
        lens = store_pinhole_photo(path, lens_of(image), photos, name)
        cameras[name], sightings[name] = posed_camera(image, lens), _sightings(image, lens)
    write_truth(out, cameras, sightings, seed=seed)
    place = model_place(model)
    read = {path.name: path for path in (*place.glob("*.bin"), *place.glob("*.txt"))}
    read |= {f"photos/{image.name}": path for image, path in views.values()}
    return {name: file_digest(path) for name, path in sorted(read.items())}


def registered_photos(
    model: pycolmap.Reconstruction, folder: Path
) -> dict[str, tuple[pycolmap.Image, Path]]:
    """Each registered image with its file, by id. The id of `left/1.jpg` is `left_1`."""
    views: dict[str, tuple[pycolmap.Image, Path]] = {}
    for image in map(model.image, model.reg_image_ids()):
        path, stored = photo_of_image(image, folder), _stored_path(image, folder)
        name = "_".join([*stored.parts[:-1], stored.stem])
        check_listable(name, path)
        if name in views:
            raise InputError(f"{views[name][1]} and {path} would share the id {name!r}")
        views[name] = image, path
    return views


def photo_of_image(image: pycolmap.Image, folder: Path) -> Path:
    """The file of a registered image, provided that it can be undistorted."""
    stored, lens = _stored_path(image, folder), lens_of(image)
    if stored.anchor or ".." in stored.parts:
        raise InputError(f"the model names {image.name!r}, which is outside {folder}")
    path = folder.joinpath(*stored.parts)
    if not lens.is_perspective():
        raise InputError(f"{path} has a {lens.model_name} camera, which no pinhole can replace")
    if (size := read_header(path).size) != (lens.width, lens.height):
        raise InputError(
            f"{path} is {size[0]} x {size[1]} pixels, but its camera in the model is "
            f"{lens.width} x {lens.height}"
        )
    return path


def _stored_path(image: pycolmap.Image, folder: Path) -> PurePath:
    """A model from Windows separates folders by backslashes, which elsewhere a name may hold."""
    return PurePath(image.name) if (folder / image.name).is_file() else PureWindowsPath(image.name)


def store_pinhole_photo(
    path: Path, lens: pycolmap.Camera, folder: Path, name: str
) -> pycolmap.Camera:
    if is_pinhole(lens):
        suffix = path.suffix if path.suffix.lower() in IMAGE_SUFFIXES else ".png"
        shutil.copyfile(path, folder / f"{name}{suffix}")
        return lens
    photo = read_photo(path)
    pinhole = pycolmap.undistort_camera(pycolmap.UndistortCameraOptions(), lens)
    pixels = resampled(photo.pixels, lens, pinhole)
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = photo.orientation
    Image.fromarray(pixels).save(folder / f"{name}.png", exif=exif, compress_level=1)
    return pinhole


def resampled(pixels: np.ndarray, lens: pycolmap.Camera, pinhole: pycolmap.Camera) -> np.ndarray:
    """The (H, W, C) photo of a lens, as the pinhole would have taken it."""
    x, y = np.meshgrid(np.arange(pinhole.width), np.arange(pinhole.height))
    sources = through(pinhole, lens, np.column_stack([x.ravel(), y.ravel()]) + HALF_PIXEL)
    sources = np.nan_to_num(sources - HALF_PIXEL).astype(np.float32).reshape(*x.shape, 2)
    return cv2.remap(
        pixels, sources[..., 0], sources[..., 1], cv2.INTER_CUBIC, None, cv2.BORDER_REPLICATE
    )


def through(source: pycolmap.Camera, target: pycolmap.Camera, pixels: np.ndarray) -> np.ndarray:
    """Where the rays through (N, 2) pixels of one lens meet another, in COLMAP's frame."""
    plane = np.asarray(source.cam_from_img(pixels))
    return np.asarray(target.img_from_cam(np.column_stack([plane, np.ones(len(plane))])))


def _sightings(image: pycolmap.Image, pinhole: pycolmap.Camera) -> Sightings:
    seen = [point for point in image.points2D if point.has_point3D()]
    pixels = through(lens_of(image), pinhole, np.array([point.xy for point in seen]).reshape(-1, 2))
    positions = pixels / (pinhole.width, pinhole.height)
    inside = ((positions >= 0) & (positions <= 1)).all(axis=1)
    return Sightings(np.array([point.point3D_id for point in seen], int)[inside], positions[inside])
