"""A model as the loaders of Gaussian splatting and nerfstudio take it.

They are narrower than COLMAP. The reference loader of 3D Gaussian splatting takes pinhole cameras
alone, assumes that the principal point is the photo's centre, drops the folders of a photo's name,
and reads names as ASCII. Neither loader applies the EXIF orientation.
"""

import json
import re
from collections.abc import Iterable, Mapping
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pycolmap
from PIL import Image

from imc_pipeline.colmap.native.model import lens_of, read_model, write_model
from imc_pipeline.colmap.native.undistort import photo_of_image, resampled, through
from imc_pipeline.colmap.records import PLY_NAME, SPLATTING_MODEL, TRANSFORMS_NAME
from imc_pipeline.photos.images import read_photo
from imc_pipeline.records import Photo

JPEG_OPTIONS: dict[str, Any] = {"quality": 97, "subsampling": 0}
"""A JPEG stays one, since a PNG is five times as large. At this quality the loss is not seen."""
TO_OPENGL = np.diag([1.0, -1.0, -1.0, 1.0])
"""nerfstudio's cameras have y up and look along -z. COLMAP's have y down and look along z."""


def write_splatting(model_folder: Path, photos: Path, masks: Mapping[str, Path], out: Path) -> None:
    """Fill `out`. The two descriptions of the model share its world frame.

    `masks` are by the images' names. nerfstudio takes a mask for every frame or for none.
    """
    model, pinholes = read_model(model_folder), pycolmap.Reconstruction()
    images = sorted(map(model.image, model.reg_image_ids()), key=lambda image: image.name)
    (out / "images").mkdir(parents=True)
    frames = []
    for image, stem in zip(images, plain_stems(image.name for image in images), strict=True):
        lens = lens_of(image)
        if not pinholes.exists_camera(lens.camera_id):
            pinholes.add_camera_with_trivial_rig(centred_pinhole(lens))
        pinhole = pinholes.camera(lens.camera_id)
        path = photo_of_image(image, photos)
        picture = _undistorted(read_photo(path, masks.get(image.name)), lens, pinhole)
        name = _store(picture, path, out / "images" / stem)
        keypoints = np.array([point.xy for point in image.points2D]).reshape(-1, 2)
        keypoints = np.nan_to_num(through(lens, pinhole, keypoints))
        undistorted = pycolmap.Image(name, keypoints, lens.camera_id, image.image_id)
        pinholes.add_image_with_trivial_frame(undistorted, image.cam_from_world())
        frames.append(_frame(name, pinhole, image.cam_from_world()))
        if masks:
            (out / "masks").mkdir(exist_ok=True)
            frames[-1]["mask_path"] = f"masks/{stem}.png"
            picture.convert("RGBA").getchannel("A").save(out / frames[-1]["mask_path"])
    for point in model.points3D.values():
        pinholes.add_point3D(point.xyz, point.track, point.color)
    pinholes.update_point_3d_errors()
    (out / SPLATTING_MODEL).mkdir(parents=True)
    write_model(pinholes, out / SPLATTING_MODEL, out / PLY_NAME)
    transforms = {"camera_model": "PINHOLE", "ply_file_path": PLY_NAME, "frames": frames}
    (out / TRANSFORMS_NAME).write_text(json.dumps(transforms, indent=1) + "\n")


def plain_stems(names: Iterable[str]) -> list[str]:
    """Distinct ASCII names without folders or dots: `cam0/a.1.jpg` gives `cam0_a_1`."""
    stems: dict[str, str] = {}
    for name in names:
        stem = wanted = re.sub(r"[^A-Za-z0-9-]", "_", str(PurePosixPath(name).with_suffix("")))
        copies = 1
        while stem.lower() in stems:
            copies += 1
            stem = f"{wanted}-{copies}"
        stems[stem.lower()] = stem
    return list(stems.values())


def centred_pinhole(lens: pycolmap.Camera) -> pycolmap.Camera:
    """COLMAP's undistorted camera, cropped until its principal point is the centre."""
    whole = pycolmap.undistort_camera(pycolmap.UndistortCameraOptions(), lens)
    fx, fy, cx, cy = whole.params
    width, height = round(2 * min(cx, whole.width - cx)), round(2 * min(cy, whole.height - cy))
    pinhole = pycolmap.Camera.create_from_model_name(lens.camera_id, "PINHOLE", fx, width, height)
    pinhole.params = [fx, fy, width / 2, height / 2]
    return pinhole


def _undistorted(photo: Photo, lens: pycolmap.Camera, pinhole: pycolmap.Camera) -> Image.Image:
    """What is masked becomes black and transparent, so that a shared data set does not hold it."""
    if photo.mask is None:
        return Image.fromarray(resampled(photo.pixels, lens, pinhole))
    opaque = np.dstack([photo.pixels, np.full(photo.mask.shape, 255, np.uint8)])
    pixels = resampled(opaque * photo.mask[..., None], lens, pinhole)
    return Image.fromarray(pixels * (pixels[..., 3:] == 255))


def _store(image: Image.Image, original: Path, stem: Path) -> str:
    """Write a photo without EXIF, and give its name."""
    if original.suffix.lower() in (".jpg", ".jpeg") and image.mode == "RGB":
        image.save(target := stem.with_suffix(".jpg"), **JPEG_OPTIONS)
    else:
        image.save(target := stem.with_suffix(".png"), compress_level=1)
    return target.name


def _frame(name: str, pinhole: pycolmap.Camera, pose: pycolmap.Rigid3d) -> dict[str, Any]:
    """nerfstudio shares COLMAP's pixel frame."""
    to_world = np.vstack([pose.inverse().matrix(), [0, 0, 0, 1]]) @ TO_OPENGL
    return {
        "file_path": f"images/{name}",
        "w": pinhole.width,
        "h": pinhole.height,
        **dict(zip(("fl_x", "fl_y", "cx", "cy"), map(float, pinhole.params), strict=True)),
        "transform_matrix": to_world.tolist(),
    }
