"""The examples of docs/localisation.md on a rendered street, and what gets no pose."""

import glob
import re
import shlex
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from drawn_scenes import SIZE, K, box, facing
from PIL import Image
from scipy.spatial.transform import Rotation
from videos import write_video
from visible import visible

import imc_pipeline as imc
from imc_pipeline.cli import main
from imc_pipeline.colmap.pose_table import PoseTable, read_pose_table, write_pose_table
from imc_pipeline.colmap.records import ColmapCamera, ColmapImage, Posed
from imc_pipeline.colmap.workspace import read_model_poses
from imc_pipeline.geometry.camera import Camera
from imc_pipeline.localisation.pose import place
from imc_pipeline.localisation.records import Query, Refusal, View
from imc_pipeline.rendering.cameras import look_at
from imc_pipeline.rendering.raster import render
from imc_pipeline.rendering.town import Style, build_town
from imc_pipeline.sfm.verdict.record import read_verdict

pytestmark = pytest.mark.usefixtures("inline")
PAGE = (Path(__file__).parents[2] / "docs/localisation.md").read_text("utf-8")
FRAME = (480, 320)
QUICK = "--preset rootsift-nn --keypoints 800"
UP = np.array([[1, 0, 0], [0, 0, 1], [0, -1, 0]])
"""From the rendered frame to one whose z is up."""


def run(line):
    words = shlex.split(line, comments=True)
    if words[0] == "cp":
        return [shutil.copy(path, words[2]) for path in glob.glob(words[1])]  # noqa: PTH207
    assert main(words[1:]) == 0


def example(heading, language="sh"):
    code = re.search(rf"(?s)```{language}\n(.*?)```", PAGE.split(f"## {heading}\n")[1])[1]
    return exec(code, {}) if language == "python" else list(map(run, code.splitlines()))


def the_model(out="OUT"):
    (folder,) = Path(out).glob("*/*/colmap")
    return folder


@pytest.fixture(scope="session")
def rendered():
    """Eight photos from one straight line, which all look up at the houses, and one from aside."""
    town, photos = build_town(Style(), np.random.default_rng(0)), {}
    centres = [[x, -1.7, -22] for x in np.linspace(-7, 7, 8)]
    for number, centre in enumerate(np.array([*centres, [1, -3, -19]])):
        camera = look_at(centre, np.array([0, -5 - 2 * (number % 3), 0]), 0, 420, FRAME)
        image, _ = render(town, camera, FRAME, np.array([0.3, -0.7, -0.65]), draft=True)
        photos[f"{number}.png"] = image, camera
    return photos


@pytest.fixture
def true(rendered, tmp_path, monkeypatch):
    """The cameras, in a folder with PHOTOS, their matches in OUT, and further photos in NEW."""
    monkeypatch.chdir(tmp_path)
    for name, (image, _) in rendered.items():
        (folder := Path("NEW" if name[0] in "038" else "PHOTOS")).mkdir(exist_ok=True)
        Image.fromarray(image).save(folder / name, compress_level=0)
    run(f"imc run PHOTOS OUT {QUICK}")
    return {name: camera for name, (_, camera) in rendered.items()}


def assert_near(poses, cameras, metres, degrees, axes=None):
    for name, posed in poses.items():
        turn = np.eye(3) if axes is None else axes
        assert np.linalg.norm(posed.centre - turn @ cameras[name].centre) < metres
        angle = Rotation.from_matrix(posed.R @ turn @ cameras[name].R.T).magnitude()
        assert np.degrees(angle) < degrees


def test_queries_are_placed_in_a_model_of_known_poses(true, capsys):
    known = {
        name: Posed(true[name].R, true[name].T) for name in ("1.png", "2.png", "5.png", "7.png")
    }
    write_pose_table(Path("known.csv"), PoseTable(known))
    example("Known poses")
    example("The pose table")
    poses = read_pose_table(Path("model.csv")).poses
    assert len(poses) == 6
    assert_near(poses, true, 0.15, 0.4)
    assert_near({name: poses[name] for name in known}, true, 1e-9, 1e-6)

    # One query has the name of one of the model's photos, and the output is not as it was left.
    shutil.move("NEW", "QUERIES")
    Path("QUERIES/8.png").rename("QUERIES/1.png")
    Path("QUERIES/broken.jpg").write_bytes(b"no photo")
    Image.open("PHOTOS/4.png").transpose(Image.Transpose.FLIP_TOP_BOTTOM).save("QUERIES/other.png")
    shutil.rmtree("OUT/.imc-cache")
    for path in Path("OUT").glob("*/*/matches_stereo.h5"):
        path.unlink()
    before = visible(Path("OUT"))
    example("Localise new photos")
    table = read_pose_table(Path("poses.csv"))
    assert sorted(table.poses) == ["0.png", "1.png", "3.png"] and visible(Path("OUT")) == before
    assert_near(table.poses, true | {"1.png": true["8.png"]}, 0.5, 0.5)
    assert (
        table.reasons["other.png"] == Refusal.NO_MATCHES and "JPEG" in table.reasons["broken.jpg"]
    )
    assert "query 3.png" in Path("report.html").read_text()
    capsys.readouterr()
    example("Localise new photos", "python")
    assert f"3.png {table.poses['3.png'].centre}" in capsys.readouterr().out
    with pytest.raises(imc.InputError, match="not from this command"):
        imc.localize("PHOTOS", "OUT", "QUERIES", shutil.copy("PHOTOS/1.png", "mine.csv"))
    with pytest.raises(imc.InputError, match="finds only"):
        imc.localize("PHOTOS", "OUT", "QUERIES", config=imc.load_config("rootsift-nn", keypoints=9))


def test_a_model_from_one_line_is_upright_in_metres_and_stays_so_with_further_photos(true):
    rows = [f"{name},{','.join(map(str, UP @ own.centre))}" for name, own in true.items()]
    Path("positions.csv").write_text("\n".join(["image,x,y,z", *rows]))
    example("Metres")
    before = read_model_poses(the_model())
    assert_near(before, true, 0.1, 1.5, UP)
    example("Add photos")
    after = read_model_poses(the_model())
    assert (
        len(after) == 9 and read_verdict(the_model().parent).models[0].frame.source == "positions"
    )
    assert_near({name: after[name] for name in before}, before, 0.1, 0.3)
    assert all(after[name].number == posed.number for name, posed in before.items())


def test_a_video_gives_an_upright_model_of_one_camera(rendered, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frames = [image for image, _ in list(rendered.values())[:6] for _ in range(3)]
    write_video(Path("clip.mp4"), frames, turned=True)
    run(f"imc run clip.mp4 OUT {QUICK}")
    example("Video")
    run("imc export clip.mp4 OUT --to poses --out model.csv")
    poses = read_model_poses(the_model())
    (camera,) = {posed.camera for posed in poses.values()}
    assert len(poses) == len(read_pose_table(Path("model.csv")).poses) == 6
    assert camera.size == FRAME and camera.focal_length == pytest.approx(420, rel=0.1)


POINTS = box(200, -1.5, 1.5)
QUERY, *CAMERAS = facing(0, 0.2, -0.3, 0.4)


def image_of(camera, points):
    noise = np.random.default_rng(abs(int(1e6 * camera.R[0, 2]))).normal(0, 0.3, (len(points), 2))
    lens = ColmapCamera(1, "SIMPLE_RADIAL", SIZE, K[0, 0], True, (K[0, 0], 160, 120, 0))
    return ColmapImage("", 1, lens, camera.project(points)[0] + 0.5 + noise)


def view_of(camera, shift=0, points=POINTS, matched=slice(None), overlap=None):
    """Of a copy of the points that stands `shift` further on."""
    moved = Camera(K, camera.R, camera.T - camera.R @ [shift, 0, 0])
    matches = np.arange(len(points))[matched, None].repeat(2, axis=1)
    image, posed = image_of(camera, points), Posed(moved.R, moved.T)
    return View("colmap", image, posed, points + np.array([shift, 0, 0]), matches, overlap)


def placed(*views, focal_length=None):
    camera = ColmapCamera.guessed(1, SIZE, focal_length)
    return place(Query(replace(image_of(QUERY, POINTS), camera=camera), list(views)), 0)


def test_one_true_photo_outweighs_several_of_a_look_alike_in_other_surroundings():
    others = [view_of(camera, 10, matched=POINTS[:, 0] < 0.3) for camera in CAMERAS]
    assert np.linalg.norm(placed(*others, view_of(CAMERAS[0])).posed.centre - QUERY.centre) < 0.1


def test_two_equal_places_or_one_that_is_only_alike_give_no_pose():
    assert placed(view_of(CAMERAS[0]), view_of(CAMERAS[1], 10)) == Refusal.AMBIGUOUS
    assert placed(view_of(CAMERAS[0], points=POINTS + box(200, -0.05, 0.05, 1))) == Refusal.MISFIT


def test_a_close_fit_is_needed_where_the_matcher_doubts_the_overlap():
    points = POINTS + box(200, -0.015, 0.015, 1)
    assert placed(view_of(CAMERAS[0], points=points, overlap=0.9)) == Refusal.MISFIT
    assert placed(view_of(CAMERAS[0], points=points, overlap=0.999)).posed.inliers == 200


def test_exif_s_focal_length_is_kept_unless_the_matches_refute_it():
    for given, wanted in (384.5, 384.5), (250, pytest.approx(384, rel=0.02)):
        assert placed(view_of(CAMERAS[0]), focal_length=given).posed.camera.focal_length == wanted
