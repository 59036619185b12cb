"""A photo is placed rightly, or it is left out and the cause is named."""

from dataclasses import replace
from itertools import compress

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
from imc_pipeline.colmap.native.adjustment import drop_outliers
from imc_pipeline.colmap.native.model import Model
from imc_pipeline.colmap.records import ColmapCamera, ColmapImage
from imc_pipeline.colmap.workspace import read_sparse_model
from imc_pipeline.geometry.camera import Camera
from imc_pipeline.geometry.pose import pose_error
from imc_pipeline.photos.scenes import all_pairs
from imc_pipeline.photos.turned import ThumbnailFeatures
from imc_pipeline.sfm import mapper
from imc_pipeline.sfm.disambiguation import orientation
from imc_pipeline.sfm.disambiguation.faults import Fault, contradicted_joins, unconfirmed
from imc_pipeline.sfm.disambiguation.overlays import overlay_matches
from imc_pipeline.sfm.disambiguation.skeleton import groups_apart, without_shortcuts
from imc_pipeline.sfm.disambiguation.trust import pair_weight, pair_weights
from imc_pipeline.sfm.verdict.causes import Cause, Note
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


def worst_error(model, true):
    """In degrees, over all pairs of the model's photos."""
    images = read_sparse_model(model.folder).images
    found = {name.removesuffix(".png"): image.camera for name, image in images.items()}
    errors = [
        pose_error(found[a].pose_of(found[b]), true[a].pose_of(true[b]))
        for a, b in all_pairs(found)
    ]
    return np.degrees(np.max(errors))


def cameras_of(model):
    return list(pycolmap.Reconstruction(model.folder).cameras.values())


def noisy(tracks, deviation=0.2):
    random = np.random.default_rng(0)
    return {name: at + random.normal(0, deviation, at.shape) for name, at in tracks.items()}


def with_exif(folder, names, tags):
    exif = Image.Exif()
    exif[ExifTags.Base.Model] = "Camera"
    exif[ExifTags.Base.Orientation] = tags.pop(ExifTags.Base.Orientation, 1)
    exif[ExifTags.IFD.Exif] = tags
    for name in names:
        Image.new("RGB", SIZE).save(folder / f"{name}.png", exif=exif.tobytes())


def test_a_model_s_verdict_goes_with_it(tmp_path):
    model = reconstructed(tmp_path, seen(THING, FIRST))
    assert (held(model), model.left_out) == (["abc"], {})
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
            file[key].attrs["overlap"] = 0.99 if (key[0] in FIRST) == (key[2] in FIRST) else 0.1
    assert held(imc.reconstruct(data, out)[0]) == sides


def test_missing_correspondences_count_against_a_pair():
    """Both pairs have 300 inliers, but those of the second all lie in one half of the photos."""
    keypoints = np.random.default_rng(0).uniform(0, SIZE, (600, 2))
    image = ColmapImage("a.png", 1, ColmapCamera.guessed(1, SIZE, None), keypoints)
    everywhere, half = np.arange(300), np.argsort(keypoints[:, 0])[:300]
    whole, partial = (pair_weight(image, image, np.c_[i, i], None) for i in (everywhere, half))
    assert whole > 5 * partial


@pytest.mark.parametrize(("photos_of_a_side", "is_cut"), [(2, True), (20, False)])
def test_a_join_must_outweigh_false_pairs_where_many_photos_have_them(photos_of_a_side, is_cut):
    sides = [[f"{side}{n:02}" for n in range(photos_of_a_side)] for side in "ab"]
    weights = {pair: 900 for side in sides for pair in all_pairs(side)}
    weights |= {("b00", "a00"): 200, ("lone", "a01"): 150}
    groups = [frozenset([*sides[0], "lone"]), frozenset(sides[1])]
    fold = Fault(groups, [("b00", "a00")], Rejection.SEEN_THROUGH)
    assert unconfirmed(weights, fold) == [("lone", "a01")] * is_cut


def test_a_pair_that_misses_what_is_rare_weighs_less():
    """Both pairs of a match half of it. One half is matched by two more photos, as a copy is."""
    keypoints = np.random.default_rng(0).uniform(0, SIZE, (600, 2))
    image = ColmapImage("a.png", 1, ColmapCamera.guessed(1, SIZE, None), keypoints)
    copy, rare = (np.c_[i, i] for i in np.split(np.argsort(keypoints[:, 0]), 2))
    inliers = {("a", other): copy for other in "bcd"} | {("a", "e"): rare}
    weights = pair_weights(dict.fromkeys("abcde", image), inliers, {})
    assert weights["a", "e"] > 5 * weights["a", "b"]


def test_the_skeleton_closes_triangles_and_takes_no_shortcut():
    chain = {("b", "a"): 9, ("c", "b"): 9, ("d", "c"): 9, ("e", "d"): 9, ("c", "a"): 5}
    weights = chain | {("e", "a"): 8}
    assert without_shortcuts(weights, weights) == set(chain)


def test_a_join_on_a_thing_that_exists_twice_proves_nothing(tmp_path):
    """Photos a to c and d to f each see a copy of a tower. Photos g to i see one too."""
    far = {n: Camera(K, c.R, c.T - c.R @ [2.5, 0, 0]) for n, c in SECOND.items()}
    third = dict(zip("ghi", facing(-0.2, 0.1, 0.4), strict=True))
    between = box(400, (0.3, -0.2, -0.5), (1.8, 1.5, 0.5))
    true = seen(between, FIRST | far), seen(wall(0, 2), third)
    data, out = write_run(tmp_path, *true, seen(TOWER, FIRST | SECOND | third))
    with h5py.File(out / "set/scene/matches_multiview.h5", "r+") as file:
        for key in (f"{b}-{a}" for a in FIRST for b in SECOND):
            both = file.pop(key)[()]
            file[key] = both[:, : len(between)] if key[0] != "f" else both[:, len(between) :]
    (model,) = imc.reconstruct(data, out)
    assert held(model) == ["abcdef", "ghi"]
    assert [split.reason for split in model.verdict.splits] == [Rejection.UNCONFIRMED]


def test_a_weak_photo_whose_pose_explains_few_of_its_matches_is_left_out(tmp_path):
    """Photo g matches five things, each as if from another place."""
    things = [box(60, (x - 0.2, -1, -0.5), (x + 0.2, 0, 0.5), 2 + x) for x in (0, 1, -1)]
    things += [box(60, (x - 0.2, -1.5, -0.5), (x + 0.2, -1, 0.5), 5 + x) for x in (1, -1)]
    places = zip(things, facing(0.1, -0.6, 0.8, -0.3, 0.5), strict=True)
    tracks = [seen(thing, FIRST | SECOND | {"g": place}) for thing, place in places]
    data, out = write_run(tmp_path, seen(wall(0, 1), FIRST | SECOND), *tracks)
    with h5py.File(out / "set/scene/matches_multiview.h5", "r+") as file:
        for other, thing in zip("abcdef", (0, 0, 1, 2, 3, 4), strict=True):
            every = file.pop(f"g-{other}")[()]
            file[f"g-{other}"] = every[:, 60 * thing :][:, : 22 if thing else 60]
    (model,) = imc.reconstruct(data, out)
    assert (held(model), model.left_out) == (["abcdef"], {"g": Cause.CONTRADICTED})


@pytest.mark.parametrize("speed", [0, 0.25])
def test_a_thing_that_moves_does_not_bend_the_model(tmp_path, speed):
    cameras = dict(zip("abcde", facing(*np.linspace(-0.2, 0.2, 5)), strict=True))
    van = box(250, (-0.5, 0, -2.5), (0.3, 0.6, -2.45))
    driving = {
        name: camera.project(van + speed * step * np.array([0.3, 0.06 * step**2, 0.1]))[0]
        for step, (name, camera) in enumerate(cameras.items(), -2)
    }
    street = seen(box(400, (-2, -1.6, 0), (2, 0, 0.6)), cameras)
    model = reconstructed(tmp_path, noisy(street, 0.1), noisy(driving, 0.1))
    assert held(model) == ["abcde"] and worst_error(model, cameras) < 1
    assert (Note.MOVING in model.verdict.notes) == bool(speed)


@pytest.mark.parametrize("mirrored", ["", "be"])
def test_mirror_images_of_a_symmetric_front_are_told_by_its_stains(tmp_path, mirrored):
    random, cameras, photos = np.random.default_rng(0), FIRST | SECOND, {}
    half, stains = (
        cv2.resize(random.normal(size=cells), size, interpolation=cv2.INTER_CUBIC)
        for cells, size in (((30, 20), (200, 300)), ((100, 133), (400, 300)))
    )
    front = np.uint8(np.clip(128 + 40 * np.hstack([half, half[:, ::-1]]) + 8 * stains, 0, 255))
    for name, camera in cameras.items():
        plane = np.array([[0.01, 0, -1.995], [0, 0.01, -1.495], [0, 0, 1]])
        homography = K @ np.column_stack([camera.R[:, :2], camera.T]) @ plane
        texture = cv2.flip(front, 1) if name in mirrored else front
        photos[name] = Image.fromarray(cv2.warpPerspective(texture, homography, SIZE))
    points = box(200, (-1.8, -1.3, -0.05), (1.8, 1.3, 0.05))
    model = reconstructed(tmp_path, seen(points, cameras), photos=photos)
    assert model.left_out == dict.fromkeys(mirrored, Cause.MIRROR_IMAGE)


@pytest.mark.parametrize(("size", "is_flipped"), [(2, True), (6, False)])
def test_one_pair_does_not_show_many_photos_to_be_mirrored(monkeypatch, size, is_flipped):
    front, back = [f"a{n}" for n in range(8)], [f"b{n}" for n in range(size)]
    gains = dict.fromkeys([*all_pairs(front), *all_pairs(back)], -0.1) | {("b0", "a0"): 0.12}
    monkeypatch.setattr(orientation, "_gain", lambda scene, graph, pair, sift: gains[pair])
    graph = ViewGraph({}, dict.fromkeys(gains, VerifiedPair(None, 100)))
    assert orientation.mirror_images(None, graph, None) == set(back * is_flipped)


def test_a_loop_is_closed_though_it_has_drifted(tmp_path):
    """Cameras on a circle look outwards, through a lens that no camera model describes."""
    random, count = np.random.default_rng(0), 30
    angles, radii = random.uniform((0, 9), (2 * np.pi, 11), (2000, 2)).T
    points = np.c_[radii * np.sin(angles), random.uniform(-2, 2, 2000), radii * np.cos(angles)]
    turns = Rotation.from_euler(
        "yx", [[2 * np.pi * n / count, np.sin(n) / 12] for n in range(count)]
    )
    cameras = {
        f"{n:02}": Camera(K, turn, np.array([0, np.sin(2 * n) / 5, -2.5]))
        for n, turn in enumerate(turns.as_matrix())
    }
    views = {name: camera.project(points) for name, camera in cameras.items()}
    pixels = noisy(
        {name: at + np.sin((at[:, ::-1] - (120, 160)) / 50) for name, (at, _) in views.items()}
    )
    inside = np.array([(z > 0) & ((at > 0) & (at < SIZE)).all(axis=1) for at, z in views.values()])
    tracks = [
        {
            name: pixels[name][(viewers == inside.T).all(axis=1)]
            for name in compress(cameras, viewers)
        }
        for viewers in np.unique(inside.T, axis=0)
    ]
    model = reconstructed(tmp_path, *tracks, cameras="one")
    assert len(model.registered) == count and worst_error(model, cameras) < 5
    assert not [pair for pair in model.verdict.pairs if pair.status == "rejected"]


def test_a_look_alike_along_the_path_is_rejected_and_not_exported(tmp_path):
    """The ends of a row show copies of one front, whose matches fit the epipolar geometry."""
    cameras = {
        name: Camera(K, one.R, one.R @ [-1.5 * place, 0, 8])
        for place, (name, one) in enumerate(
            zip("abcdef", facing(*np.sin(range(6)) / 30), strict=True)
        )
    }
    walls = [
        seen(
            box(120, (1.5 * n - 0.7, -1.5, -0.6), (1.5 * n + 0.7, 1.5, 0.6), n),
            {c: cameras[c] for c in near},
        )
        for n, near in enumerate(["ab", "abc", "bcd", "cde", "def", "ef"])
    ]
    front = box(100, (0.2, -0.5, -0.2), (1, 0.5, 0.2))
    first = seen(front, {name: cameras[name] for name in "abc"})
    last = seen(front + np.array([6.3, 0, 0]), {name: cameras[name] for name in "def"})
    data, out = write_run(tmp_path, *walls, first | last)
    with h5py.File(out / "set/scene/matches_multiview.h5", "r+") as file:
        for key in [key for key in file if key[0] in last and key[2] in first and key != "f-a"]:
            true = file.pop(key)[:, : -len(front)]
            file[key] = true
    (model,) = imc.reconstruct(data, out)
    assert held(model) == ["abcdef"] and worst_error(model, cameras) < 0.5
    assert [(one.a, one.b) for one in model.verdict.pairs if one.status == "rejected"] == [
        ("f", "a")
    ]
    (path,) = imc.export(data, out, tmp_path / "export", "colmap")
    with pycolmap.Database.open(path) as database:
        assert database.exists_matches(1, 2) and not database.exists_matches(1, 6)
        assert not database.exists_two_view_geometry(1, 6)


def test_a_point_that_strays_behind_its_cameras_is_dropped(tmp_path):
    model = pycolmap.Reconstruction(reconstructed(tmp_path, seen(THING, FIRST)).folder)
    stray, image = min(model.point3D_ids()), next(iter(model.images.values()))
    model.point3D(stray).xyz = image.projection_center() - 50 * image.viewing_direction()
    drop_outliers(Model(model, {}))
    model.update_point_3d_errors()
    assert model.compute_mean_reprojection_error() < 1
    assert model.num_points3D() >= len(THING) - 1


def test_chance_matches_do_not_show_a_photo_to_be_turned():
    rng = np.random.default_rng(0)
    points, angles = rng.uniform(0, 600, (60, 2)), rng.uniform(0, 360, 60)
    sketch = ThumbnailFeatures(points, rng.random((60, 128), np.float32), angles)
    opposite = replace(sketch, points=600 - points * rng.uniform((0.9, 1), 1, (60, 2)))
    assert sketch.is_turned_against(replace(opposite, angles=angles + 180))
    assert not sketch.is_turned_against(replace(opposite, angles=rng.permutation(angles)))


def test_night_joins_day_by_as_few_matches(tmp_path):
    """Each group has its own keypoints on the wall, but the wall stands in one place."""
    groups = seen(wall(0, 1), FIRST), seen(wall(0, 2), SECOND)
    model = reconstructed(tmp_path, seen(TOWER, FIRST | SECOND), *groups)
    assert (held(model), model.verdict.splits) == (["abcdef"], [])


@pytest.mark.parametrize(
    ("across", "is_false"), [((0.95, 0), False), ((0.6, 0.6), False), ((0.6, 0.2), True)]
)
def test_a_join_is_judged_by_what_the_model_explains(across, is_false):
    weights = {("b", "a"): 900, ("d", "c"): 800, ("c", "a"): 100, ("d", "b"): 90}
    joins = contradicted_joins(weights, dict(zip(weights, (1, 1, *across), strict=True)))
    assert [join.pair for join in joins] == [("c", "a")] * is_false


def test_a_photo_goes_with_the_side_that_its_strongest_pairs_lead_to():
    inliers = {("b", "a"): 900, ("c", "b"): 300, ("d", "c"): 400, ("e", "d"): 800, ("e", "a"): 90}
    assert groups_apart(inliers, []) == [set("abcde")]
    assert groups_apart(inliers, [("a", "e")]) == [set("cde"), set("ab")]


@pytest.mark.parametrize("is_matched_again", [False, True])
def test_wrong_matches_with_photos_that_are_upside_down_are_rejected(
    tmp_path, monkeypatch, caplog, is_matched_again
):
    """Other people's matches are not made again, and a second run that fails costs no model."""

    def fail(*_, **__):
        raise imc.InputError("no memory")

    monkeypatch.setattr("imc_pipeline.sfm.matching.run_scenes", fail)
    if is_matched_again:
        monkeypatch.setattr("imc_pipeline.sfm.reconstruct.can_match_again", lambda _: True)
    noise = np.random.default_rng(0).integers(0, 256, (40, 54), np.uint8)
    picture = Image.fromarray(cv2.resize(noise, SIZE, interpolation=cv2.INTER_CUBIC))
    photos = dict.fromkeys(FIRST, picture) | dict.fromkeys(SECOND, picture.rotate(180))
    groups = seen(box(300, -1, 1, 1), FIRST), seen(box(300, -1, 1, 2), SECOND)
    model = reconstructed(tmp_path, seen(TOWER, FIRST | SECOND), *groups, photos=photos)
    assert held(model) == ["abc", "def"]
    assert "extract.rotation_search=true" in model.verdict.splits[0].reason
    assert ("keeps its first models: no memory" in caplog.text) == is_matched_again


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
    assert held(model) == ["abc"]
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


def test_a_flat_thing_among_unmatched_surroundings_gives_no_model(tmp_path):
    random = np.random.default_rng(0)
    surroundings = [{name: random.uniform(0, SIZE, (500, 2))} for name in FIRST]
    poster = seen(box(150, (-1.5, -1, 0), (1.5, 1, 0)), FIRST)
    model = reconstructed(tmp_path, poster, *surroundings)
    assert model.folder is None and set(model.left_out.values()) == {Cause.FLAT_THING}


def test_a_photo_whose_points_leave_its_pose_open_is_left_out(tmp_path):
    """Photo g sees only a small flat sign, through a lens of its own."""
    sign = box(60, (-0.1, -0.1, 0), (0.1, 0.1, 0.01))
    cameras = FIRST | SECOND
    tracks = seen(THING, cameras), noisy(seen(sign, cameras | {"g": facing(0.1)[0]}))
    data, out = write_run(tmp_path, *tracks)
    (model,) = imc.reconstruct(data, out, cameras="each")
    assert (held(model), list(model.left_out)) == (["abcdef"], ["g"])
    (table,) = imc.export(data, out, tmp_path / "table", "kaggle", cameras="each")
    assert "outliers,g.png" in table.read_text()


def test_a_long_lens_is_no_fault(tmp_path):
    lens = K + np.diag([2500, 2500, 0])
    far = {n: Camera(lens, c.R, c.T * [1, 1, 7.5]) for n, c in (FIRST | SECOND).items()}
    model = reconstructed(tmp_path, noisy(seen(THING, far)))
    assert held(model) == ["abcdef"] and worst_error(model, far) < 2


def test_a_drive_shares_one_camera_and_keeps_its_focal_length(tmp_path):
    cameras = {n: Camera(K, np.eye(3), np.array([0, 0, 7.0 - i])) for i, n in enumerate("abcd")}
    model = reconstructed(tmp_path, noisy(seen(THING, cameras)))
    assert held(model) == ["abcd"] and worst_error(model, cameras) < 1
    assert [camera.focal_length for camera in cameras_of(model)] == [384]
    assert model.verdict.notes == [Note.ASSUMED_FOCAL_LENGTH]


@pytest.mark.parametrize("cameras", ["auto", "each"])
def test_a_focal_length_in_exif_that_the_photos_refute_is_estimated(tmp_path, cameras):
    data, out = write_run(tmp_path, noisy(seen(THING, FIRST | SECOND)))
    with_exif(data, "abcdef", {ExifTags.Base.FocalLengthIn35mmFilm: 28})
    (model,) = imc.reconstruct(data, out, cameras=cameras)
    assert held(model) == ["abcdef"]
    assert cameras_of(model)[0].focal_length == pytest.approx(384, rel=0.05)


@pytest.mark.parametrize(("cameras", "counts"), [("auto", [1, 6]), ("one", [1])])
def test_a_shared_focal_length_that_runs_away_is_given_up(tmp_path, monkeypatch, cameras, counts):
    started, of_skeleton = [], mapper._of_skeleton

    def counted(graph, seed):
        started.append(len({image.camera.number for image in graph.images.values()}))
        return of_skeleton(graph, seed)

    monkeypatch.setattr(mapper, "_of_skeleton", counted)
    monkeypatch.setattr(mapper.options, "LONGEST_FOCAL_LENGTH", 1)  # The true one is 1.2.
    model = reconstructed(tmp_path, noisy(seen(THING, FIRST | SECOND)), cameras=cameras)
    assert started == counts
    assert held(model) == ["abcdef"] and worst_error(model, FIRST | SECOND) < 2


def test_a_zoomed_photo_gets_a_camera_of_its_own(tmp_path):
    cameras = FIRST | SECOND
    cameras["e"] = replace(cameras["e"], K=K + np.diag([130, 130, 0]))
    model = reconstructed(tmp_path, noisy(seen(THING, cameras)))
    assert held(model) == ["abcdef"] and worst_error(model, cameras) < 2
    assert max(one.focal_length for one in cameras_of(model)) == pytest.approx(514, rel=0.05)


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("OPENCV", [300, 400, 160, 120, 0, 0, 0, 0]),
        ("OPENCV_FISHEYE", [140, 140, 160, 120, 0, 0, 0, 0]),
    ],
)
def test_the_matches_choose_the_camera_model(tmp_path, name, parameters):
    lens = pycolmap.Camera(model=name, width=SIZE[0], height=SIZE[1], params=parameters)
    points = box(250, -1, 1) * ((4.5, 3, 1.5) if "FISHEYE" in name else 1.1)
    cameras = FIRST | SECOND
    tracks = {n: lens.img_from_cam(points @ c.R.T + c.T) - 0.5 for n, c in cameras.items()}
    model = reconstructed(tmp_path, noisy(tracks, 0.1))
    assert [camera.model_name for camera in cameras_of(model)] == [name]
    assert held(model) == ["abcdef"] and worst_error(model, cameras) < 1


def test_photos_that_exif_calls_mirrored_are_left_out(tmp_path):
    data, out = write_run(tmp_path, seen(THING, FIRST | SECOND))
    with_exif(data, "be", {ExifTags.Base.Orientation: 2})
    (model,) = imc.reconstruct(data, out)
    assert (held(model), model.left_out) == (["acdf"], dict.fromkeys("be", Cause.MIRRORED))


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
    exif[ExifTags.IFD.Exif] = {
        tag.FocalLength: 30.0,
        tag.FocalPlaneXResolution: 10.0 * per_mm,
        tag.FocalPlaneResolutionUnit: 3,
        tag.ExifImageWidth: noted,
        tag.ExifImageHeight: noted * 3 // 4,
    }
    Image.new("RGB", SIZE).save(tmp_path / "a.jpg", exif=exif.tobytes())
    assert cameras_in(tmp_path)["a"].has_prior == is_used
