"""A model is right, or its verdict says why it may not be."""

from dataclasses import replace

import cv2
import h5py
import numpy as np
import pycolmap
import pytest
from drawn_scenes import SIZE, K, box, cameras_in, facing, seen, write_run
from PIL import ExifTags, Image
from scipy.spatial.transform import Rotation

import imc_pipeline as imc
from imc_pipeline.cli import main
from imc_pipeline.colmap.model_folder import set_model_aside
from imc_pipeline.colmap.native.incremental import adjust_robustly
from imc_pipeline.colmap.native.model import Model
from imc_pipeline.geometry.camera import Camera
from imc_pipeline.photos.turned import Sketch
from imc_pipeline.sfm.disambiguation.joins import groups_apart
from imc_pipeline.sfm.disambiguation.overlays import overlay_matches
from imc_pipeline.sfm.fit import ModelFit
from imc_pipeline.sfm.verdict import findings
from imc_pipeline.sfm.verdict.causes import Cause
from imc_pipeline.sfm.verdict.doubts import broken_groups, false_join
from imc_pipeline.sfm.verdict.record import read_verdict
from imc_pipeline.sfm.view_graph import Rejection, VerifiedPair, ViewGraph

pytestmark = pytest.mark.usefixtures("inline")
FIRST = dict(zip("abc", facing(-0.3, 0, 0.3), strict=True))
SECOND = dict(zip("def", facing(-0.25, 0.05, 0.35), strict=True))
TOWER = box(80, (-1.2, -1.3, -0.5), (1.2, -0.3, 0.5))
THING = box(150, -0.9, 0.9)
CAPTION = np.random.default_rng(0).uniform((20, 200), (200, 235), (60, 2))


def wall(depth, seed):
    """Points below the tower, which cover the same part of the photos at any depth."""
    scale = 1 + depth / 6
    return box(300, (-scale, 0, depth - 0.1), (scale, 0.9 * scale, depth + 0.1), seed)


def reconstructed(root, *track_sets, photos=None, **options):
    (model,) = imc.reconstruct(*write_run(root, *track_sets, photos=photos), **options)
    return model


def held(model):
    return sorted("".join(one.photos) for one in model.verdict.models)


def doubts(model):
    return {d.kind: "".join(d.photos) for one in model.verdict.models for d in one.doubts}


def test_a_sound_model_has_no_doubt_and_its_verdict_goes_with_it(tmp_path):
    model = reconstructed(tmp_path, seen(THING, FIRST))
    assert (held(model), doubts(model), model.verdict.notes) == (["abc"], {}, [])
    assert [pair.status for pair in model.verdict.pairs] == ["agrees"] * 3
    assert read_verdict(model.folder.parent) == model.verdict
    set_model_aside(model.folder.parent)
    assert read_verdict(model.folder.parent) is None
    assert model.folder.with_name("verdict-outdated.json").read_text() == model.verdict.as_json()


def test_look_alike_sides_are_kept_apart(tmp_path, capsys):
    """Both sides match on the tower, but only the first has a nave before it."""
    sides = seen(wall(-1.5, 1), FIRST), seen(wall(0, 2), SECOND)
    data, out = write_run(tmp_path, seen(TOWER, FIRST | SECOND), *sides)
    assert main(["reconstruct", str(data), str(out)]) == 0
    assert "kept d.png, e.png, f.png apart from 3 others" in capsys.readouterr().out
    verdict = read_verdict(out / "set/scene")
    assert sorted(one.photos for one in verdict.models) == [[*"abc"], [*"def"]]
    assert [split.reason for split in verdict.splits] == [Rejection.SEEN_THROUGH]
    assert sum(pair.status == "rejected" for pair in verdict.pairs) == 9


@pytest.mark.parametrize(("given", "sides"), [(False, ["abcg", "def"]), (True, ["abc", "defg"])])
def test_the_probability_of_an_overlap_outweighs_a_look_alikes_inliers(tmp_path, given, sides):
    """Photo g has more inliers with the first side, but the matcher doubts those pairs."""
    lone, spire = {"g": facing(0.15)[0]}, box(100, (-1, -1.3, -0.4), (1, -0.4, 0.4))
    walls = seen(wall(-1.5, 1), FIRST), seen(wall(0, 2), SECOND)
    shared = seen(TOWER, FIRST | SECOND | lone), seen(spire, FIRST | lone)
    data, out = write_run(tmp_path, *shared, *walls)
    with h5py.File(out / "set/scene/matches_multiview.h5", "r+") as file:
        for key in file if given else ():
            file[key].attrs["overlap"] = 0.99 if (key[0] in FIRST) == (key[2] in FIRST) else 0.5
    assert held(imc.reconstruct(data, out)[0]) == sides


def test_a_photo_with_no_stronger_pair_than_the_look_alikes_is_unproven():
    inliers = {("b", "a"): 900, ("d", "c"): 800, ("c", "a"): 200, ("e", "d"): 150}
    graph = ViewGraph(dict.fromkeys("abcde"), {p: VerifiedPair(None, inliers[p]) for p in inliers})
    for reason, unproven in (Rejection.SEEN_THROUGH, {"e"}), (Rejection.TURNED, set()):
        assert findings.Findings(rejected={("c", "a"): reason}).unproven(graph) == unproven


def test_many_weak_look_alikes_do_not_prove_a_photo():
    weak = {(f"weak{number}", "a"): 20 for number in range(40)}
    inliers = {("b", "a"): 900, ("d", "c"): 800, ("c", "a"): 200, ("e", "d"): 150} | weak
    links = {pair: VerifiedPair(None, count) for pair, count in inliers.items()}
    graph = ViewGraph({photo: None for pair in inliers for photo in pair}, links)
    rejected = dict.fromkeys([("c", "a"), *weak], Rejection.SEEN_THROUGH)
    assert findings.Findings(rejected=rejected).unproven(graph) & set("abcde") == {"e"}


def test_a_point_that_strays_behind_its_cameras_is_dropped(tmp_path):
    model = pycolmap.Reconstruction(reconstructed(tmp_path, seen(THING, FIRST)).folder)
    stray, image = min(model.point3D_ids()), next(iter(model.images.values()))
    model.point3D(stray).xyz = image.projection_center() - 50 * image.viewing_direction()
    adjust_robustly(Model(model, {}))
    assert model.compute_mean_reprojection_error() < 1
    assert model.num_points3D() >= len(THING) - 1


def test_chance_matches_do_not_show_a_photo_to_be_turned():
    rng = np.random.default_rng(0)
    points, angles = rng.uniform(0, 600, (60, 2)), rng.uniform(0, 360, 60)
    sketch = Sketch(points, rng.random((60, 128), np.float32), angles)
    opposite = replace(sketch, points=600 - points * rng.uniform((0.9, 1), 1, (60, 2)))
    assert sketch.is_turned_against(replace(opposite, angles=angles + 180))
    assert not sketch.is_turned_against(replace(opposite, angles=rng.permutation(angles)))


def test_night_joins_day_by_as_few_matches(tmp_path):
    """Each group has its own keypoints on the wall, but the wall stands in one place."""
    groups = seen(wall(0, 1), FIRST), seen(wall(0, 2), SECOND)
    model = reconstructed(tmp_path, seen(TOWER, FIRST | SECOND), *groups)
    assert (held(model), model.verdict.splits) == (["abcdef"], [])
    assert list(doubts(model)) == ["weak-join"]


@pytest.mark.parametrize(
    ("across", "within", "is_false", "is_broken"),
    [((0.95, 0.3), 1, False, False), ((0.6, 0.2), 1, True, False), ((0.95, 0.9), 0.1, False, True)],
)
def test_a_weak_join_is_judged_by_what_the_model_explains(across, within, is_false, is_broken):
    inliers = {("b", "a"): 900, ("d", "c"): 800, ("c", "a"): 100, ("d", "b"): 90}
    fit = ModelFit({}, inliers, dict(zip(inliers, (1, within, *across), strict=True)), [])
    assert bool(false_join(fit)) == is_false
    assert [pair for *_, pair in broken_groups(fit)] == [("d", "c")] * is_broken


def test_a_photo_goes_with_the_side_that_its_strongest_pairs_lead_to():
    inliers = {("b", "a"): 900, ("c", "b"): 300, ("d", "c"): 400, ("e", "d"): 800, ("e", "a"): 90}
    assert groups_apart(inliers, []) == [set("abcde")]
    assert groups_apart(inliers, [("a", "e")]) == [set("cde"), set("ab")]


def test_wrong_matches_with_photos_that_are_upside_down_are_rejected(tmp_path):
    noise = np.random.default_rng(0).integers(0, 256, (40, 54), np.uint8)
    picture = Image.fromarray(cv2.resize(noise, SIZE, interpolation=cv2.INTER_CUBIC))
    photos = dict.fromkeys(FIRST, picture) | dict.fromkeys(SECOND, picture.rotate(180))
    groups = seen(box(300, -1, 1, 1), FIRST), seen(box(300, -1, 1, 2), SECOND)
    model = reconstructed(tmp_path, seen(TOWER, FIRST | SECOND), *groups, photos=photos)
    assert held(model) == ["abc", "def"]
    assert "extract.rotation_search=true" in model.verdict.splits[0].reason


def test_a_caption_makes_no_model_of_unrelated_photos(tmp_path):
    random = np.random.default_rng(0)
    anywhere = random.uniform(0, SIZE, (200, 2))
    merely_close = {name: anywhere + random.uniform(-1.5, 1.5, (200, 2)) for name in "abcd"}
    model = reconstructed(tmp_path, dict.fromkeys("abcd", CAPTION), merely_close)
    assert model.folder is None and set(model.left_out.values()) == {Cause.OVERLAY}
    assert "watermark" in read_verdict(tmp_path / "out/set/scene").notes[0]


def test_a_turntable_is_posed_by_what_turns(tmp_path):
    background = np.random.default_rng(0).uniform(0, SIZE, (400, 2))
    model = reconstructed(tmp_path, seen(THING, FIRST), dict.fromkeys(FIRST, background))
    assert (held(model), doubts(model)) == (["abc"], {})
    assert 140 <= model.points <= len(THING)


def test_a_pause_is_no_overlay_and_a_logo_in_the_corner_of_another_size_is():
    points = seen(THING, FIRST)
    keypoints = {"a": points["a"], "b": points["b"], "c": points["b"], "d": points["b"]}
    keypoints |= {"e": CAPTION, "f": CAPTION + np.array([0, 80])}
    sizes = dict.fromkeys("abcde", SIZE) | {"f": (240, 320)}
    pairs = ("b", "a"), ("c", "b"), ("d", "c"), ("f", "e")
    matches = {(a, b): np.arange(len(keypoints[a]))[:, None].repeat(2, 1) for a, b in pairs}
    assert list(overlay_matches(keypoints, matches, sizes)) == [("f", "e")]


def test_a_slow_video_is_no_overlay():
    cameras = {n: Camera(K, np.eye(3), np.array([0, 0, z])) for n, z in (("a", 6), ("b", 5.8))}
    matches = {("b", "a"): np.arange(len(THING))[:, None].repeat(2, 1)}
    assert not overlay_matches(seen(THING, cameras), matches, dict.fromkeys("ab", SIZE))


def test_a_panorama_gives_no_model_and_a_flat_wall_does(tmp_path):
    random = np.random.default_rng(0)
    lens = K * [[1.3], [1.3], [1]] - [[0, 0, 47.85], [0, 0, 35.85], [0, 0, 0]]
    turns = Rotation.from_rotvec([[0, -0.12, 0], [0.05, -0.04, 0], [-0.05, 0.04, 0], [0, 0.12, 0]])
    cameras = {
        name: Camera(lens, turn, turn @ [0, 0, 6])
        for name, turn in zip("abcd", turns.as_matrix(), strict=True)
    }
    tracks = {n: at + random.normal(0, 0.2, at.shape) for n, at in seen(THING, cameras).items()}
    model = reconstructed(tmp_path / "panorama", tracks)
    assert model.folder is None
    assert set(model.left_out.values()) <= {Cause.ONLY_TURNED, Cause.NO_PARALLAX}
    flat = seen(box(150, (-1.5, -1, 0), (1.5, 1, 0)), FIRST)
    assert held(reconstructed(tmp_path / "wall", flat)) == ["abc"]


def test_a_blurred_photo_is_named(tmp_path):
    tracks = seen(THING, FIRST | SECOND)
    tracks["e"] += np.random.default_rng(0).normal(0, 1.5, (len(THING), 2))
    assert doubts(reconstructed(tmp_path, tracks)) == {"poor-fit": "e"}


def test_a_drive_without_intrinsics_is_in_doubt(tmp_path):
    cameras = {n: Camera(K, np.eye(3), np.array([0, 0, 7.0 - i])) for i, n in enumerate("abcd")}
    data, out = write_run(tmp_path, seen(THING, cameras))
    assert doubts(imc.reconstruct(data, out)[0])["forward-motion"] == "abcd"
    assert not doubts(imc.reconstruct(data, out, intrinsics="PINHOLE 384 384 160 120")[0])


@pytest.mark.parametrize(("on_film", "notes"), [(42, []), (28, [findings.IGNORED_PRIORS])])
def test_the_focal_length_of_a_cropped_photo_is_estimated(tmp_path, on_film, notes):
    data, out = write_run(tmp_path, seen(THING, FIRST | SECOND))
    exif = Image.Exif()
    exif.get_ifd(ExifTags.IFD.Exif)[ExifTags.Base.FocalLengthIn35mmFilm] = on_film
    for path in data.iterdir():
        Image.new("RGB", SIZE).save(path, exif=exif.tobytes())
    (model,) = imc.reconstruct(data, out)
    assert (held(model), doubts(model), model.verdict.notes) == (["abcdef"], {}, notes)


def test_a_named_model_is_estimated_and_given_intrinsics_are_refined_on_request(tmp_path):
    data, out = write_run(tmp_path, seen(THING, FIRST | SECOND))

    def camera(**options):
        (model,) = imc.reconstruct(data, out, **options)
        (only,) = pycolmap.Reconstruction(model.folder).cameras.values()
        return only.model_name, round(only.params[0])

    assert camera(intrinsics="radial") == ("RADIAL", 384)
    given = "SIMPLE_PINHOLE 400 160 120"
    assert camera(intrinsics=given) == ("SIMPLE_PINHOLE", 400)
    assert camera(intrinsics=given, refine_intrinsics=True) == ("SIMPLE_PINHOLE", 384)
    with pytest.raises(imc.InputError, match="needs --intrinsics"):
        imc.reconstruct(data, out, refine_intrinsics=True)


@pytest.mark.parametrize(
    ("noted", "per_mm", "is_used"), [(320, 16, True), (640, 32, False), (320, 160, False)]
)
def test_the_exif_of_a_larger_original_is_ignored(tmp_path, noted, per_mm, is_used):
    exif, tag = Image.Exif(), ExifTags.Base
    exif.get_ifd(ExifTags.IFD.Exif).update(
        {
            tag.FocalLength: 30.0,
            tag.FocalPlaneXResolution: 10.0 * per_mm,
            tag.FocalPlaneResolutionUnit: 3,
            tag.ExifImageWidth: noted,
            tag.ExifImageHeight: noted * 3 // 4,
        }
    )
    Image.new("RGB", SIZE).save(tmp_path / "a.jpg", exif=exif.tobytes())
    assert cameras_in(tmp_path)["a"].has_prior == is_used
