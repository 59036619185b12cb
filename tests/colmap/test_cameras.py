"""Intrinsics that a user gives, and what EXIF tells of a camera."""

import numpy as np
import pycolmap
import pytest
from drawn_scenes import cameras_in
from exact_scenes import SIZE, make_exact, rewrite
from PIL import ExifTags, Image

import imc_pipeline as imc
from imc_pipeline.sfm.calibration.given import Cameras

pytestmark = pytest.mark.usefixtures("inline")
Tag = ExifTags.Base


@pytest.mark.parametrize(
    ("numbers", "cause"),
    [
        ("760 760 317 238", "another size, about 634 x 476"),
        ("192 192 80 60", "another size, about 160 x 120"),
        ("1.2 1.6 0.5 0.5", "320 x 240 pixels"),
        ("3840 3840 1600 1200", "lies outside"),
        ("384 384 0 0", "lies outside"),
        ("24 24 160 120", "too short"),
    ],
)
def test_intrinsics_of_another_size_are_refused(exact, numbers, cause):
    with pytest.raises(imc.InputError, match="is 320 x 240 pixels") as refusal:
        imc.reconstruct(exact.data, exact.out, intrinsics=f"PINHOLE {numbers}")
    assert cause in str(refusal.value)


@pytest.mark.parametrize(
    ("numbers", "doubted"),
    [("384 384 166 115", False), ("384 384 120 160", True), ("430 430 180 135", True)],
)
def test_a_principal_point_far_from_the_centre_is_doubted(exact, caplog, numbers, doubted):
    cameras_in(exact.data, Cameras.of("each", f"PINHOLE {numbers}"))
    assert caplog.text.count("is 320 x 240 pixels") == doubted


@pytest.mark.parametrize("numbers", ["459,9 253 168", "459,9; 253; 168", "459,9, 253, 168"])
def test_a_decimal_comma_is_not_taken_for_a_separator(numbers):
    with pytest.raises(imc.InputError, match="decimal comma"):
        Cameras.of("each", f"SIMPLE_RADIAL {numbers}")


def test_one_file_of_intrinsics_serves_any_choice_of_scenes(tmp_path):
    exact, _ = (make_exact(tmp_path, label=f"set/{name}") for name in ("one", "two"))
    file = tmp_path / "cameras.txt"
    file.write_text("one SIMPLE_PINHOLE 385 160 120\ntwo SIMPLE_PINHOLE 500 160 120\n")
    (model,) = imc.reconstruct(exact.data, exact.out, intrinsics=file, scenes="one")
    (camera,) = pycolmap.Reconstruction(model.folder).cameras.values()
    assert camera.focal_length == 385


@pytest.mark.parametrize("terms", ["0 0 0 0 1.2 0 0 0", "-8 3 0 0 0 -8 3 0"])
def test_large_distortion_terms_of_a_given_camera_are_valid(exact, terms):
    numbers = [384, 384, 160, 120, *map(float, terms.split())]
    lens = pycolmap.Camera(model="FULL_OPENCV", width=SIZE[0], height=SIZE[1], params=numbers)

    def distorted(points):
        rays = np.column_stack([(points + 0.5 - (160, 120)) / 384, np.ones(len(points))])
        return lens.img_from_cam(rays) - 0.5

    rewrite(exact.results / "keypoints.h5", lambda old: {k: distorted(v) for k, v in old.items()})
    (model,) = imc.reconstruct(
        exact.data, exact.out, intrinsics=f"FULL_OPENCV 384 384 160 120 {terms}"
    )
    assert model.registered == [*"abcd"] and model.reprojection_error < 0.01


@pytest.mark.parametrize("suffix", ["jpg", "tif", "png", "webp"])
@pytest.mark.parametrize(
    ("tags", "pixels"),
    [
        ({Tag.FocalLengthIn35mmFilm: 70}, 647.1),
        (
            {Tag.FocalLength: 20, Tag.FocalPlaneXResolution: 1000, Tag.FocalPlaneResolutionUnit: 2},
            787.4,
        ),
    ],
)
def test_every_format_gives_its_focal_length(tmp_path, suffix, tags, pixels):
    exif = Image.Exif()
    exif[Tag.Orientation] = 6
    exif.get_ifd(ExifTags.IFD.Exif).update(tags)
    Image.new("RGB", SIZE).save(tmp_path / f"photo.{suffix}", exif=exif.tobytes())
    camera = cameras_in(tmp_path)["photo"]
    assert camera.has_prior and camera.size == SIZE
    assert camera.focal_length == pytest.approx(pixels, abs=0.05)


def test_the_database_has_the_gps_priors_of_colmap_s_own_import(exact, tmp_path):
    photos = exact.truth / "images"
    for image, (north, east, below) in {"a": ("S", "W", b"\1"), "c": ("N", "E", b"\0")}.items():
        exif = Image.Exif()
        gps = {1: north, 2: (10.0, 30.0, 9.0), 3: east, 4: (20.0, 15.0, 0.0), 5: below, 6: 12.5}
        exif.get_ifd(ExifTags.IFD.GPSInfo).update(gps)
        (photos / f"{image}.png").unlink()
        Image.new("RGB", SIZE).save(photos / f"{image}.jpg", exif=exif)
    (ours,) = imc.export(exact.data, exact.out, tmp_path / "export", "colmap")
    pycolmap.Database.open(theirs := tmp_path / "theirs.db").close()
    pycolmap.import_images(theirs, photos)

    def priors(path):
        with pycolmap.Database.open(path) as database:
            return {
                (
                    database.read_image(prior.corr_data_id.id).name,
                    prior.coordinate_system.name,
                ): prior.position.round(6).tolist()
                for prior in database.read_all_pose_priors()
            }

    assert priors(ours) == priors(theirs)
    assert priors(ours)["a.jpg", "WGS84"] == [-10.5025, -20.25, -12.5]


def test_keypoints_of_a_larger_copy_are_refused(exact):
    rewrite(exact.results / "keypoints.h5", lambda old: {k: 2 * v for k, v in old.items()})
    with pytest.raises(imc.InputError, match="lie outside the image"):
        imc.reconstruct(exact.data, exact.out)
