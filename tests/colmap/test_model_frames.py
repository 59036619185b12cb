"""A model's frame: that of GPS, of given positions or poses, or of the model before it."""

import csv
import shutil

import numpy as np
import pycolmap
import pytest
from drawn_scenes import SIZE, K, box, facing, seen, write_run
from PIL import ExifTags, Image
from scipy.spatial.transform import Rotation

import imc_pipeline as imc
from imc_pipeline.cli import main
from imc_pipeline.colmap.pose_table import read_pose_table
from imc_pipeline.colmap.workspace import read_model_poses
from imc_pipeline.geometry.camera import Camera

pytestmark = pytest.mark.usefixtures("inline")
POINTS = box(150, -1, 1)
AROUND = dict(zip("abcdefgh", facing(*np.linspace(-0.9, 0.9, 8)), strict=True))
METRES = 5 * np.array([[1, 0, 0], [0, 0, 1], [0, -1, 0]])
"""From the drawn frame, whose y points down, to east, north and up."""
HOME = (-33.856784, 151.215297, 40.0)
LENS = f"PINHOLE {K[0, 0]} {K[0, 0]} 160 120"


def in_line(step, pitch=0.3):
    turn = Rotation.from_euler("x", pitch).as_matrix()
    return {
        name: Camera(K, turn, np.array([0, 0, 6]) - turn @ (np.array(step) * (number - 2.5)))
        for number, name in enumerate("abcdef")
    }


def positions_of(cameras, noise=0.0):
    errors = np.random.default_rng(0).normal(0, noise, (len(cameras), 3))
    return {
        name: METRES @ cameras[name].centre + e for name, e in zip(cameras, errors, strict=True)
    }


def add_gps(data, positions):
    for name, point in positions.items():
        ((*degrees, altitude),) = pycolmap.GPSTransform().enu_to_ellipsoid([point], *HOME)
        south, east = ((d // 1, d * 60 % 60 // 1, d * 3600 % 60) for d in np.abs(degrees))
        exif = Image.Exif()
        exif[ExifTags.IFD.GPSInfo] = {1: "S", 2: south, 3: "E", 4: east, 6: altitude}
        Image.new("RGB", SIZE).save(data / f"{name}.png", exif=exif)


def write_table(path, header, rows):
    path.write_text("\n".join(",".join(map(str, row)) for row in [[header], *rows]))
    return path


def pose_table(path, cameras):
    rows = [
        [f"{name}.png", *np.roll(Rotation.from_matrix(own.R).as_quat(), 1), *own.T]
        for name, own in cameras.items()
    ]
    return write_table(path, "image,qw,qx,qy,qz,tx,ty,tz", rows)


def poses_in(model):
    return {name[0]: posed for name, posed in read_model_poses(model.folder).items()}


def degrees_off(poses, cameras, axes=METRES / 5):
    turns = [poses[name].R @ axes @ cameras[name].R.T for name in cameras]
    return np.degrees(Rotation.from_matrix(turns).magnitude()).max()


def span(poses):
    return np.linalg.norm(poses["a"].centre - poses["f"].centre)


def test_gps_gives_metres_despite_wrong_fixes_and_only_the_verdict_tells_where(tmp_path):
    data, out = write_run(tmp_path, seen(POINTS, AROUND))
    fixes = positions_of(AROUND, noise=0.1)
    add_gps(data, fixes | {"b": fixes["b"] + [0, 0, 30], "g": fixes["g"] + [9e4, 0, 0]})
    (model,) = imc.reconstruct(data, out)
    frame, poses = model.verdict.models[0].frame, poses_in(model)
    assert frame.outliers == ["b", "g"] and 0.03 < frame.residual < 0.3
    assert degrees_off(poses, AROUND) < 1
    (origin,) = pycolmap.GPSTransform().ellipsoid_to_enu([frame.origin], *HOME)
    for name, true in positions_of(AROUND).items():
        np.testing.assert_allclose(poses[name].centre + origin, true, atol=0.3)

    (table,) = imc.export(data, out, tmp_path / "shared/poses.csv", "poses")
    page = tmp_path / "page.html"
    assert main(["report", str(data), str(out), "--html", str(page)]) == 0
    assert "east, north and up" in page.read_text()
    latitude = f"{abs(frame.origin[0]):.10f}"[:7]
    assert latitude in (model.folder.parent / "verdict.json").read_text()
    for path in table, page, model.folder / "made-from.json":
        assert latitude not in path.read_text()


def test_level_photos_keep_a_line_of_cameras_upright(tmp_path):
    cameras = in_line([0, 0.1, 0.5])
    data, out = write_run(tmp_path, seen(POINTS * [1.5, 1, 1], cameras))
    add_gps(data, positions_of(cameras, noise=0.1))
    (model,) = imc.reconstruct(data, out, intrinsics=LENS)
    assert model.verdict.models[0].frame.is_aligned and degrees_off(poses_in(model), cameras) < 2


def test_a_line_that_nothing_levels_gets_only_its_scale(tmp_path):
    cameras = in_line([0.4, 0, 0])
    data, out = write_run(tmp_path, seen(POINTS, cameras))
    add_gps(data, positions_of(cameras, noise=0.1))
    (model,) = imc.reconstruct(data, out, intrinsics=LENS)
    frame = model.verdict.models[0].frame
    assert not frame.is_aligned and frame.origin is None and "one line" in model.verdict.notes[-1]
    assert span(poses_in(model)) == pytest.approx(10, rel=0.03)


def test_gps_that_is_coarser_than_the_scene_gives_no_frame(tmp_path):
    data, out = write_run(tmp_path, seen(POINTS, AROUND))
    add_gps(data, positions_of(AROUND, noise=12))
    (model,) = imc.reconstruct(data, out)
    assert model.verdict.models[0].frame is None and "not in metres" in model.verdict.notes[-1]


def test_positions_in_a_map_grid_are_offset_and_left_handed_ones_are_not_used(tmp_path):
    data, out = write_run(tmp_path, seen(POINTS, AROUND))
    grid = {name: at + np.array([5e5, 5.3e6, 0]) for name, at in positions_of(AROUND).items()}
    rows, path = [[name, *at] for name, at in grid.items()], tmp_path / "positions.csv"
    (model,) = imc.reconstruct(data, out, positions=write_table(path, "image,y,x,z", rows))
    assert model.verdict.models[0].frame is None and "swap x and y" in model.verdict.notes[-1]
    (model,) = imc.reconstruct(data, out, positions=write_table(path, "Image,X (m),Y,Z", rows))
    for name, posed in poses_in(model).items():
        offset = model.verdict.models[0].frame.offset
        np.testing.assert_allclose(posed.centre + offset, grid[name], atol=0.01, rtol=0)


def test_known_poses_stay_exactly_and_other_photos_are_registered(tmp_path):
    """Nothing tells the focal length or the principal point, and both are far from the guess."""
    lens = np.array([[250, 0, 170], [0, 250, 110], [0, 0, 1]])
    cameras = {name: Camera(lens, own.R, own.T) for name, own in AROUND.items()}
    data, out = write_run(tmp_path, seen(1.2 * POINTS, cameras))
    known = {name: cameras[name] for name in "acdeg"}
    (model,) = imc.reconstruct(data, out, poses=pose_table(tmp_path / "known.csv", known))
    assert model.points == len(POINTS) and model.reprojection_error < 0.01
    first = poses_in(model)
    for name, posed in first.items():
        limit = 1e-12 if name in known else 1e-3
        np.testing.assert_allclose(posed.centre, cameras[name].centre, atol=limit)
    (table,) = imc.export(data, out, tmp_path / "tables", "poses")
    for given in shutil.copytree(model.folder, tmp_path / "theirs"), table:
        again = poses_in(imc.reconstruct(data, out, tmp_path / "again", poses=given)[0])
        for name in cameras:
            np.testing.assert_allclose(again[name].T, first[name].T, atol=1e-12)
            assert again[name].camera.parameters == first[name].camera.parameters


def test_poses_that_the_matches_contradict_are_refused_or_named(tmp_path):
    data, out = write_run(tmp_path, seen(POINTS, AROUND))
    inverse = {name: Camera(K, own.R.T, own.centre) for name, own in AROUND.items()}
    with pytest.raises(imc.InputError, match="from world to camera"):
        imc.reconstruct(data, out, poses=pose_table(tmp_path / "known.csv", inverse))
    table = pose_table(tmp_path / "known.csv", AROUND | {"c": inverse["c"]})
    (model,) = imc.reconstruct(data, out, poses=table)
    assert "'c.png'" in model.verdict.notes[-1] and model.reprojection_error < 0.1


def test_a_table_as_a_spreadsheet_saves_it_gives_the_same_poses(tmp_path):
    cameras = {"=a; b": AROUND["a"], "c": AROUND["c"]}
    header, *rows = csv.reader(pose_table(tmp_path / "clean.csv", cameras).read_text().split("\n"))
    rows = [
        [f"'{row[0]}" if "=" in row[0] else row[0], *(c.replace(".", ",") for c in row[1:])]
        for row in rows
    ]
    with (tmp_path / "saved.csv").open("w", encoding="utf-8-sig", newline="") as file:
        lines = [["Poses"], map(str.upper, header[::-1]), *(row[::-1] for row in rows), [""] * 8]
        csv.writer(file, delimiter=";").writerows([*lines, [*[""] * 7, "none.png"]])
    table = read_pose_table(tmp_path / "saved.csv")
    assert list(table.reasons) == ["none.png"] and len(table.poses) == 2
    for name, camera in cameras.items():
        np.testing.assert_allclose(table.poses[f"{name}.png"].centre, camera.centre)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (["a.png,1,0,0,0,0,0,0", "a,1,0,0,0,0,0,0"], "line 3: 'a.png' is listed twice"),
        (["a.png,1,0,0,0,0,0,0", "z.png,1,0,0,0,0,0,0"], "1 of the photos.*lacks 'z.png'"),
        (["a.png,1,0,0,0,0,,0"], "line 2: ty is ''"),
        (['a.png,1,0,0,0,0.5,"1,234",0'], "line 2: ty is '1,234'"),
        (["a.png,707,0,707,0,0,0,0"], "line 2: the quaternion's length"),
    ],
)
def test_a_faulty_table_is_refused(exact, tmp_path, rows, cause):
    table = write_table(tmp_path / "known.csv", "image,qw,qx,qy,qz,tx,ty,tz", [[r] for r in rows])
    with pytest.raises(imc.InputError, match=cause):
        imc.reconstruct(exact.data, exact.out, poses=table)


def test_colmap_continues_from_the_earlier_model_with_the_database_of_further_photos(tmp_path):
    data, out = write_run(tmp_path / "few", seen(POINTS, {n: AROUND[n] for n in "cdefg"}))
    (model,) = imc.reconstruct(data, out)
    data, out = write_run(tmp_path, seen(POINTS, AROUND))
    shutil.copytree(model.folder, out / "set/scene/colmap-outdated")
    (database,) = imc.export(data, out, tmp_path / "export", "colmap")
    options = pycolmap.IncrementalPipelineOptions(num_threads=1, fix_existing_frames=True)
    (tmp_path / "theirs").mkdir()
    grown = pycolmap.incremental_mapping(database, data, tmp_path / "theirs", options, model.folder)
    assert grown[0].num_reg_images() == 8 and grown[0].compute_mean_reprojection_error() < 0.01
    assert grown[0].find_image_with_name("c.png").image_id == poses_in(model)["c"].number


@pytest.mark.parametrize("name", ["frames", "images", "points3D"])
def test_a_truncated_model_is_replaced_and_gives_no_poses(exact, name):
    """COLMAP's reader would never return from these."""
    (model,) = imc.reconstruct(exact.data, exact.out)
    path = model.folder / f"{name}.bin"
    path.write_bytes(path.read_bytes()[:75])
    with pytest.raises(imc.InputError, match=f"{name}.bin is truncated"):
        imc.reconstruct(exact.data, exact.out, poses=model.folder)
    assert len(poses_in(imc.reconstruct(exact.data, exact.out)[0])) == 4
