"""Into and out of COLMAP and hloc, with the half pixel shifted exactly once."""

import shutil

import h5py
import numpy as np
import pycolmap
import pytest
from drawn_scenes import cameras_in
from exact_scenes import SIZE, K, camera_ahead, make_exact
from PIL import ExifTags, Image
from visible import visible

from imc_pipeline.challenge.covisibility import draw_bags
from imc_pipeline.challenge.ground_truth import Truth
from imc_pipeline.challenge.h5 import create_h5
from imc_pipeline.cli import main
from imc_pipeline.colmap.native.cameras import to_native
from imc_pipeline.colmap.records import MIN_MATCHES
from imc_pipeline.colmap.workspace import read_sparse_model
from imc_pipeline.errors import InputError
from imc_pipeline.evaluation.benchmark.evaluate import evaluate
from imc_pipeline.evaluation.scene_from_model import make_truth
from imc_pipeline.exporters.export import export
from imc_pipeline.photos.scenes import find_scenes
from imc_pipeline.sfm.reconstruct import reconstruct
from imc_pipeline.training.data.posed import depth_photos

pytestmark = pytest.mark.usefixtures("inline")


def synthetic_model(root, distortion):
    """Five photos, each with one soft spot where it sees the first point that it has."""
    pycolmap.set_random_seed(0)
    options = pycolmap.SyntheticDatasetOptions(
        num_rigs=1,
        num_points3D=150,
        camera_width=SIZE[0],
        camera_height=SIZE[1],
        camera_params=[400, 160, 120, distortion],
    )
    model, spots = pycolmap.synthesize_dataset(options), {}
    for name in ("images", "sparse"):
        (root / name).mkdir(parents=True)
    x, y = np.meshgrid(np.arange(SIZE[0]) + 0.5, np.arange(SIZE[1]) + 0.5)
    for image in model.images.values():
        seen = [point for point in image.points2D if point.has_point3D()]
        point = max(seen, key=lambda point: abs(point.xy[0] - 160))
        spot = 255 * np.exp(-((x - point.xy[0]) ** 2 + (y - point.xy[1]) ** 2) / 8)
        Image.fromarray(spot.astype(np.uint8)).save(root / "images" / image.name)
        spots[image.name] = model.point3D(point.point3D_id).xyz
    model.write(root / "sparse")
    return spots


def spot_error(path, camera, point):
    pixels = np.asarray(Image.open(path).convert("L"), float)
    centre = (np.indices(pixels.shape) * pixels).sum(axis=(1, 2))[::-1] / pixels.sum()
    return np.linalg.norm(centre - camera.project(point[None])[0][0])


def test_reconstruct_takes_a_plain_folder_and_keeps_other_files(exact, tmp_path):
    photos = shutil.copytree(exact.truth / "images", tmp_path / "plain/set/scene")
    (exact.results / "colmap").mkdir()
    (exact.results / "colmap/notes.txt").write_text("mine")
    (built,) = reconstruct(photos, exact.out, intrinsics="SIMPLE_PINHOLE")
    assert (built.registered, built.points) == (list("abcd"), 130)
    model = pycolmap.Reconstruction(built.folder)
    stored = [point.xy for point in model.find_image_with_name("a.png").points2D]
    np.testing.assert_allclose(stored, exact.keypoints["a"] + 0.5, atol=1e-4)
    cloud = pycolmap.Reconstruction()
    cloud.import_PLY(built.folder / "points.ply")
    assert [tuple(point.color) for point in cloud.points3D.values()] == [(200, 100, 50)] * 130
    assert (built.folder / "notes.txt").read_text() == "mine"

    truth = Truth(make_truth(built.folder, photos, tmp_path / "made/scene"))
    np.testing.assert_allclose(truth.cameras["a"].K, K, atol=0.1)


def test_forward_motion_is_reconstructed_though_the_benchmark_fails_it(tmp_path):
    road = make_exact(tmp_path, bags={4: 1}, camera=camera_ahead)
    assert evaluate(road.data, road.out, "multiview").maa("multiview") == 0
    assert reconstruct(road.data, road.out)[0].registered == list("abcd")


def test_a_scene_without_a_model_is_named(tmp_path, capsys):
    exact = make_exact(tmp_path, "a")
    assert main(["reconstruct", str(exact.data), str(exact.out)]) == 1
    assert "set/scene: model failed: a model needs two photos" in capsys.readouterr().out


def test_cameras_are_guessed_as_colmap_guesses_them(tmp_path):
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = 6
    Image.new("RGB", SIZE).save(tmp_path / "scan.tif", exif=exif)
    Image.new("RGB", SIZE).save(tmp_path / "turned.jpg", exif=exif)
    exif.get_ifd(ExifTags.IFD.Exif)[ExifTags.Base.FocalLengthIn35mmFilm] = 70
    Image.new("RGB", SIZE).save(tmp_path / "known.jpg", exif=exif)
    for path in tmp_path.iterdir():
        ours = to_native(cameras_in(tmp_path)[path.stem])
        np.testing.assert_equal(ours.params, pycolmap.infer_camera_from_image(path).params)
        assert ours.has_prior_focal_length == (path.stem == "known")


def test_colmap_maps_the_exported_database(exact, tmp_path):
    (path,) = export(exact.data, exact.out, tmp_path / "export", "colmap")
    assert sorted(visible(path.parent)) == ["colmap-made-from.json", path.name]
    with pycolmap.Database.open(path) as database:
        a, b = (database.read_image_with_name(f"{image}.png").image_id for image in "ab")
        np.testing.assert_allclose(database.read_keypoints(a), exact.keypoints["a"] + 0.5, 1e-6)
        with h5py.File(exact.results / "matches_multiview.h5") as file:
            np.testing.assert_equal(database.read_matches(b, a).T, file["b-a"][()])
    options = {"num_threads": 1, "random_seed": 0}
    models = pycolmap.incremental_mapping(path, exact.truth / "images", tmp_path / "m", options)
    assert models[0].num_reg_images() == 4
    with pycolmap.Database.open(path) as database:
        database.clear_matches()
    with pytest.raises(InputError, match="exists already"):
        export(exact.data, exact.out, tmp_path / "export", "colmap")


def test_hloc_export_is_unshifted_and_in_its_layout(exact, tmp_path):
    features, matches, pairs = export(exact.data, exact.out, tmp_path / "export", "hloc")
    assert pairs.read_text().splitlines()[0] == "b.png a.png"
    with h5py.File(features) as file:
        np.testing.assert_allclose(file["a.png/keypoints"], exact.keypoints["a"], 1e-6)
        assert file["a.png/descriptors"].shape == (64, 130)
        assert tuple(file["a.png/image_size"]) == SIZE
    with h5py.File(matches) as file, h5py.File(exact.results / "matches_multiview.h5") as ours:
        in_b, in_a = ours["b-a"][()]
        np.testing.assert_equal(file["b.png/a.png/matches0"][()][in_b], in_a)


@pytest.mark.parametrize("distortion", [0, -0.3])
def test_truth_projects_points_onto_their_pixels(tmp_path, distortion):
    spots = synthetic_model(tmp_path, distortion)
    scene = make_truth(tmp_path / "sparse", tmp_path / "images", tmp_path / "set/scene")
    truth = Truth(scene)
    for image, path in scene.images.items():
        assert spot_error(path, truth.cameras[image], spots[path.name]) < 0.05
    assert truth.pair_lists()["0.0"] == truth.tied_pairs == scene.pairs()
    assert truth.bags() == {"5bag_000": truth.ids}


def test_truth_replaces_its_own_scene_and_no_other(tmp_path, inline):
    synthetic_model(tmp_path, 0)
    given = tmp_path / "sparse", tmp_path / "images", (out := tmp_path / "set/scene")
    make_truth(*given)
    before = visible(out)
    make_truth(*given)
    assert visible(out) == before
    (out / "set_100/made-from.json").unlink()
    with pytest.raises(InputError, match="exists already"):
        make_truth(*given)


@pytest.mark.parametrize("distortion", [0, -0.3])
def test_a_model_s_tracks_come_as_arrays_in_our_frame(tmp_path, distortion):
    synthetic_model(tmp_path, distortion)
    model, theirs = read_sparse_model(tmp_path), pycolmap.Reconstruction(tmp_path / "sparse")
    assert len(model.images) == 5 and model.points.shape == (150, 3)
    for name, image in model.images.items():
        seen = theirs.find_image_with_name(name).get_observation_points2D()
        assert image.point_ids.tolist() == [point.point3D_id for point in seen] != []
        projected, _ = image.camera.project(model.seen_by(name))
        on_them = np.allclose(projected + 0.5, [point.xy for point in seen], atol=1e-4, rtol=0)
        assert image.is_pinhole == on_them == (distortion == 0)


def test_the_pairs_kept_from_colmap_are_those_it_has_no_use_for():
    assert pycolmap.TwoViewGeometryOptions().min_num_inliers == MIN_MATCHES


def test_truth_refuses_photos_of_another_size(tmp_path):
    Image.new("L", (160, 120)).save(tmp_path / "images" / min(synthetic_model(tmp_path, 0)))
    with pytest.raises(InputError, match="160 x 120 pixels, but its camera"):
        make_truth(tmp_path / "sparse", tmp_path / "images", tmp_path / "scene")
    assert not visible(tmp_path / "scene")


@pytest.mark.parametrize(
    "name", ["two\nlines.png", "return\r.png", "line\u2028.png", ".hidden.png"]
)
def test_truth_refuses_a_name_that_its_lists_cannot_hold(tmp_path, name):
    old = min(synthetic_model(tmp_path, 0))
    model = pycolmap.Reconstruction(tmp_path / "sparse")
    model.find_image_with_name(old).name = name
    model.write(tmp_path / "sparse")
    (tmp_path / "images" / old).rename(tmp_path / "images" / name)
    with pytest.raises(InputError, match="rename the photo"):
        make_truth(tmp_path / "sparse", tmp_path / "images", tmp_path / "scene")
    assert not visible(tmp_path / "scene")


def test_bags_are_seeded_distinct_and_connected():
    chain = 200 * (np.eye(9, k=1) + np.eye(9, k=-1))
    bags = draw_bags(chain, 4, 50, seed=1)
    assert sorted(bags) == [tuple(range(start, start + 4)) for start in range(6)]
    assert draw_bags(chain, 4, 50, seed=1) == bags != draw_bags(chain, 4, 50, seed=2)


def test_multiview_hands_over_keypoints_unshifted(exact, monkeypatch):
    seen = []
    monkeypatch.setattr(
        "imc_pipeline.evaluation.benchmark.colmap3.largest_model",
        lambda graph, _: seen.append(graph),
    )
    evaluate(exact.data, exact.out, "multiview")
    np.testing.assert_allclose(seen[0].images["a"].keypoints, exact.keypoints["a"], atol=1e-4)


def test_training_layout_gives_poses_and_depth_in_our_frame(tmp_path):
    dense = tmp_path / "scene/dense"
    spots = synthetic_model(dense, 0)
    (scene,) = find_scenes(tmp_path)
    assert depth_photos(scene) == []
    first, second, *_ = scene.images.values()
    depth = np.arange(120 * 160, dtype=np.float32).reshape(120, 160)
    full = depth.repeat(2, axis=0).repeat(2, axis=1)
    with create_h5(dense / f"stereo/depth_maps/{first.stem}.h5") as file:
        file["depth"] = full
    halved = pycolmap.DepthMap.from_array(depth, 0, 1)
    halved.write(dense / f"stereo/depth_maps/{second.name}.geometric.bin")
    views = depth_photos(scene)
    assert [view.image for view in views] == [first, second]
    for view in views:
        np.testing.assert_equal(view.depth(), full)
        assert spot_error(view.image, view.camera, spots[view.image.name]) < 0.05


def test_validation_layout_gives_views_only_with_depth(exact):
    (scene,) = find_scenes(exact.data)
    assert depth_photos(scene) == []
    with create_h5(exact.truth / "depth_maps/a.h5") as file:
        file["depth"] = [[np.nan, -1, 2]]
    (view,) = depth_photos(scene)
    assert view.depth().tolist() == [[0, 0, 2]]
    np.testing.assert_equal(view.camera.T, exact.cameras["a"].T)
