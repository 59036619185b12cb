"""The export for Gaussian splatting and nerfstudio, read as their loaders read it."""

import json

import cv2
import numpy as np
import pycolmap
import pytest
from drawn_scenes import SIZE, box, facing, seen, write_run
from PIL import Image

import imc_pipeline as imc
from imc_pipeline.colmap.native.splatting import plain_stems

pytestmark = pytest.mark.usefixtures("inline")
LENS = "OPENCV 384 390 150 126 -0.25 0.05 0 0"
POINTS = box(120, -1.2, 1.2)


@pytest.fixture
def run(tmp_path):
    """Through a distorting lens that is off centre. The first point is a white spot."""
    lens = pycolmap.Camera.create_from_model_name(1, "OPENCV", 1, *SIZE)
    lens.params = [float(word) for word in LENS.split()[1:]]
    POINTS[0] = 1.2, 0.9, -0.5
    cameras = dict(zip(["a", "b", "é"], facing(-0.3, 0, 0.3), strict=True))
    tracks = {n: lens.img_from_cam(POINTS @ c.R.T + c.T) - 0.5 for n, c in cameras.items()}
    grid = np.dstack(np.meshgrid(*map(np.arange, SIZE)))
    spots = {n: 255 * np.exp(-np.square(grid - at[0]).sum(axis=2) / 8) for n, at in tracks.items()}
    photos = {name: Image.fromarray(spot.astype(np.uint8)) for name, spot in spots.items()}
    return write_run(tmp_path, tracks, photos=photos)


def test_both_descriptions_put_a_point_where_the_undistorted_photo_shows_it(run, tmp_path):
    imc.export(*run, tmp_path / "splats", "splatting", intrinsics=LENS)
    folder = tmp_path / "splats/set/scene"
    model = pycolmap.Reconstruction(folder / "sparse/0")
    transforms = json.loads((folder / "transforms.json").read_text())
    assert len(transforms["frames"]) == 3 and (folder / transforms["ply_file_path"]).is_file()
    assert model.compute_mean_reprojection_error() < 0.01
    for frame in transforms["frames"]:
        assert frame["file_path"].isascii()
        photo = Image.open(folder / frame["file_path"])
        moments = cv2.moments(np.asarray(photo)[..., 0])
        spot = np.array([moments["m10"], moments["m01"]]) / moments["m00"] + 0.5
        image = model.find_image_with_name(frame["file_path"].removeprefix("images/"))
        point = model.point3D(image.points2D[0].point3D_id).xyz
        assert image.camera.model_name == "PINHOLE"
        assert photo.size == (image.camera.width, image.camera.height) == (frame["w"], frame["h"])

        # Gaussian splatting takes the photo's centre for the principal point.
        x, y, z = image.cam_from_world() * point
        found = image.camera.params[:2] * [x, y] / z + np.divide(photo.size, 2)
        np.testing.assert_allclose(found, spot, atol=0.1)
        x, y, z, _ = np.linalg.solve(frame["transform_matrix"], [*point, 1])
        assert z < 0
        found = frame["fl_x"] * x / -z + frame["cx"], frame["fl_y"] * -y / -z + frame["cy"]
        np.testing.assert_allclose(found, spot, atol=0.1)


def test_an_export_replaces_its_own_files_and_no_others(run, tmp_path):
    imc.reconstruct(*run, intrinsics=LENS)
    folder = imc.export(*run, tmp_path / "splats", "splatting")[0].parent
    (converted := folder / "sparse/0/points3D.ply").touch()
    imc.export(*run, tmp_path / "splats", "splatting")
    assert not converted.exists()
    (folder / "images/a.png").write_bytes(b"retouched")
    with pytest.raises(imc.InputError, match=r"a\.png exists already"):
        imc.export(*run, tmp_path / "splats", "splatting")
    assert (folder / "images/a.png").read_bytes() == b"retouched"


def test_names_are_flat_and_distinct():
    names = ["cam0/a.1.jpg", "cam0_A_1.png", "é.jpg", "ü.jpg"]
    assert plain_stems(names) == ["cam0_a_1", "cam0_A_1-2", "_", "_-2"]


def test_a_backslash_in_a_name_is_no_folder(tmp_path):
    cameras = dict(zip(["a", "b", "c\\d"], facing(-0.3, 0, 0.3), strict=True))
    imc.export(*write_run(tmp_path, seen(POINTS, cameras)), tmp_path / "splats", "splatting")
    assert (tmp_path / "splats/set/scene/images/c_d.png").is_file()


def test_an_export_onto_the_photos_is_refused(run, tmp_path):
    photos, out = run
    (photos / "images").mkdir()
    for path in photos.glob("*.png"):
        path.rename(photos / "images" / path.name)
    with pytest.raises(imc.InputError, match="own photos: choose another --out"):
        imc.export(photos, out, tmp_path / "data", "splatting")


def test_what_a_run_masked_is_neither_trained_on_nor_shared(street, tmp_path):
    (masks := tmp_path / "masks").mkdir()
    first = min(street.glob("*/*/set_100/images/*"))
    mask = np.full(Image.open(first).size[::-1], 255, np.uint8)
    mask[100:180, 160:240] = 0
    Image.fromarray(mask).save(masks / f"{first.name}.png")
    imc.run(street, tmp_path / "out", imc.load_config("rootsift-nn", keypoints=500), masks=masks)
    path = imc.export(street, tmp_path / "out", tmp_path / "splats", "splatting")[0]
    hidden = {}
    for frame in json.loads(path.read_text())["frames"]:
        photo, mask = (
            np.asarray(Image.open(path.parent / frame[k])) for k in ("file_path", "mask_path")
        )
        assert not photo[mask == 0].any()
        if count := np.sum(mask == 0):
            hidden[frame["mask_path"]] = count
    assert hidden == {f"masks/{first.stem}.png": pytest.approx(80 * 80, rel=0.2)}
    masks.rename(tmp_path / "elsewhere")
    with pytest.raises(imc.InputError, match="repeat `imc run` with --masks"):
        imc.export(street, tmp_path / "out", tmp_path / "splats", "splatting")
