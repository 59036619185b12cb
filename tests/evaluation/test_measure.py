from dataclasses import replace

import cv2
import numpy as np
import pytest
from PIL import Image

from imc_pipeline import Features, InputError, Matches, load_config, measure
from imc_pipeline.challenge.ground_truth import Truth
from imc_pipeline.cli import main
from imc_pipeline.evaluation.paper.known_geometry import Planar, read_posed_list
from imc_pipeline.evaluation.paper.pair_measures import MeasuredPair, measure_pair
from imc_pipeline.photos.scenes import find_scenes
from imc_pipeline.records import Anchors

pytestmark = pytest.mark.usefixtures("inline")
SIFT = load_config("rootsift-nn", keypoints=500)
WARP = np.array([[0.9, 0.08, 12], [-0.04, 1.02, 5], [1e-4, 0, 1]])
LINE = "view0.jpg view1.jpg 0 0 " + "9 0 1 0 9 1 0 0 1 " * 2 + "1 0 0 1 0 1 0 0 0 0 1 0 0 0 0 1"


def test_precision_recall_and_anchors_are_counted():
    points = np.random.default_rng(0).uniform(0, 900, (20, 2))
    a = Features(points, np.eye(20), np.ones(20), (900, 900))
    b = replace(a, keypoints=cv2.perspectiveTransform(points[None], WARP)[0])
    indices = np.array([[n, n] for n in range(13)] + [[13, 14], [14, 15], [15, 16]])
    matches = Matches(indices, np.array([0.1] + [1.0] * 15))
    anchors = Anchors(indices[::-1], np.ones(16))
    columns = measure_pair(MeasuredPair(a, b, Planar(WARP), anchors, matches, 0.5))
    expected = {"Matches": 15, "P_proj": 0.8, "R": 0.6, "F": 24 / 35, "Homography": 1, "Top-10": 7}
    assert columns == pytest.approx(expected)
    nothing = measure_pair(MeasuredPair(a, b, Planar(WARP), None, Matches.empty(), 0.5))
    assert not any(nothing.values())


@pytest.mark.parametrize("names", [("1.ppm", "2.ppm", "H_1_2"), ("img1.png", "img2.png", "H1to2p")])
def test_homography_sequences(photos, tmp_path, names):
    (folder := tmp_path / "set/wall").mkdir(parents=True)
    pixels = np.array(Image.open(photos[2]))
    Image.fromarray(pixels).save(folder / names[0])
    Image.fromarray(cv2.warpPerspective(pixels, WARP, (400, 280))).save(folder / names[1])
    np.savetxt(folder / names[2], WARP)
    right = measure(folder, tmp_path / "cache", SIFT)["set/wall"]
    assert right["Homography"] == 1 and right["P_proj"] > 0.8
    np.savetxt(folder / names[2], np.linalg.inv(WARP))
    wrong = measure(folder, tmp_path / "cache", SIFT)["set/wall"]
    assert wrong["Homography"] == 0 and wrong["P_proj"] < 0.1


def test_a_posed_list_with_a_rotated_photo_scores_like_the_scene(street, photos, tmp_path):
    (scene,) = measure(street, tmp_path / "cache", SIFT).values()
    assert 0.3 < scene["P_proj"] < scene["P_epi"] and 0.2 < scene["AUC@5"] < scene["AUC@20"]

    a, b = (Truth(find_scenes(street)[0]).cameras[name] for name in ("view1", "view2"))
    for folder, photo, turns in (("x", photos[1], 0), ("y", photos[2], -1)):
        (tmp_path / folder).mkdir()
        Image.fromarray(np.rot90(Image.open(photo), turns)).save(tmp_path / folder / "1.png")
    (focal, _, x), (_, _, y) = b.K[:2]
    clockwise = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]])
    pose = np.vstack([clockwise @ np.column_stack(a.pose_of(b)), [0, 0, 0, 1]])
    numbers = [*a.K.flat, focal, 0, 279 - y, 0, focal, x, 0, 0, 1, *pose.flat]
    (tmp_path / "list.txt").write_text(f"x/1.png y\\1.png 0 1 {' '.join(map(str, numbers))}\r\n")
    (listed,) = measure(tmp_path, tmp_path / "cache", SIFT, pairs=tmp_path / "list.txt").values()
    assert listed["P_epi"] > 0.7 and listed["AUC@20"] > 0.8 and listed["Matches"] > 60


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (LINE[:-2], "36 numbers, not 35"),
        (LINE.replace("view1", "view9"), "view9.jpg does not exist"),
        (LINE.replace("jpg 0 0", "jpg 0 90"), "not 90"),
        (LINE[:-1] + "one", "numbers alone"),
        (LINE[:-1] + "nan", "not finite"),
    ],
)
def test_a_bad_line_is_named(photos, tmp_path, line, cause):
    (tmp_path / "list.txt").write_text(f"{LINE}\n\n{line}\n")
    with pytest.raises(InputError, match=f"line 3.*{cause}"):
        read_posed_list(tmp_path / "list.txt", photos[0].parent)


def test_the_command_reports_anchors_and_what_a_filter_keeps(street, tmp_path, capsys):
    options = ["--preset", "degree-oanet", "--keypoints", "400", "--set", "extract.long_side=0"]
    assert main(["measure", str(street), "--out", str(tmp_path), *options]) == 0
    header, row, *_ = (line.split() for line in capsys.readouterr().out.splitlines())
    columns = dict(zip(header, row, strict=True))
    assert float(columns["Top-10"]) > 7 and 0.5 < float(columns["Kept"]) < 1
    assert (tmp_path / "measures.csv").read_text().startswith("Scene,Pairs")
