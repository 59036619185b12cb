"""Models of people's own photos: shared cameras, few photos, several sites, Kaggle's table."""

import csv
import shutil

import h5py
import pycolmap
import pytest
from exact_scenes import SIZE, K, make_exact, rewrite
from PIL import ExifTags, Image
from scipy.spatial.transform import Rotation

import imc_pipeline as imc
from imc_pipeline.challenge.pose_table import Placed, write_poses
from imc_pipeline.cli import main
from imc_pipeline.geometry.camera import Camera
from imc_pipeline.sfm.verdict.causes import Cause

pytestmark = pytest.mark.usefixtures("inline")
RIG = ["cam0__a", "cam0__b", "cam1__a", "cam1__b"]


def plain(exact, folder):
    """The scene as a folder of photos, in which two underscores lead into a sub-folder."""
    for photo in (exact.truth / "images").iterdir():
        target = folder / photo.name.replace("__", "/")
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(photo, target)
    return folder


@pytest.fixture
def rig(tmp_path):
    exact = make_exact(tmp_path, RIG)
    return plain(exact, tmp_path / "own/set/scene/images"), exact.out


@pytest.fixture
def two_sites(tmp_path):
    """a to d and e to g share no match, and h has none at all."""
    exact, sites = make_exact(tmp_path, "abcdefgh", "test/007"), ("abcd", "efg")
    rewrite(
        exact.results / "matches_multiview.h5",
        lambda arrays: {
            key: array if any({*key} < {*site, "-"} for site in sites) else array[:, :0]
            for key, array in arrays.items()
        },
    )
    return plain(exact, tmp_path / "own/test/007"), exact


@pytest.mark.parametrize(
    ("sharing", "count"), [("auto", 3), ("each", 4), ("one", 1), ("folder", 2), ("exif", 3)]
)
def test_cameras_are_shared(rig, tmp_path, sharing, count):
    photos, out = rig
    exif = Image.Exif()
    exif[ExifTags.Base.Model] = "Phone"
    for path in photos.glob("*/a.png"):
        Image.new("RGB", SIZE, (200, 100, 50)).save(path, exif=exif)
    model = pycolmap.Reconstruction(imc.reconstruct(photos, out, cameras=sharing)[0].folder)
    assert (model.num_cameras(), model.num_reg_images()) == (count, 4)
    assert model.find_image_with_name("cam1/a.png").has_pose
    assert {tuple(point.color) for point in model.points3D.values()} == {(200, 100, 50)}
    (path,) = imc.export(photos, out, tmp_path / "export", "colmap", cameras=sharing)
    with pycolmap.Database.open(path) as database:
        assert database.num_cameras() == count


def test_given_intrinsics_stay_as_given(rig, tmp_path):
    (model,) = imc.reconstruct(*rig, intrinsics="PINHOLE 385,385,160,120")
    (camera,) = pycolmap.Reconstruction(model.folder).cameras.values()
    assert (model.registered, camera.params.tolist()) == (RIG, [385, 385, 160, 120])
    (tmp_path / "cameras.txt").write_text("# Known\ncam1\\ SIMPLE_PINHOLE 385 160 120\n")
    (model,) = imc.reconstruct(*rig, intrinsics=tmp_path / "cameras.txt")
    built = pycolmap.Reconstruction(model.folder)
    assert built.num_cameras() == 3
    assert built.find_image_with_name("cam1/b.png").camera.params.tolist() == [385, 160, 120]


@pytest.mark.parametrize(
    ("intrinsics", "cause"),
    [
        ("PINHOLE 1 2 3", "fx fy cx cy"),
        ("PINHOLE 0 384 160 120", "above 0"),
        ("absent.txt", "is no file"),
        ("cam7 PINHOLE 384 384 160 120", "no photo or folder is named 'cam7'"),
    ],
)
def test_wrong_intrinsics_are_refused(rig, intrinsics, cause):
    with pytest.raises(imc.InputError, match=cause):
        imc.reconstruct(*rig, intrinsics=intrinsics)


def test_hloc_gets_the_paths_of_a_rig(rig, tmp_path):
    features, matches, pairs = imc.export(*rig, tmp_path / "export", "hloc")
    assert pairs.read_text().splitlines()[0] == "cam0/b.png cam0/a.png"
    with h5py.File(features) as points, h5py.File(matches) as file:
        assert len(file["cam0-b.png/cam0-a.png/matches0"]) == len(points["cam0/b.png/keypoints"])


def test_two_photos_make_a_model(tmp_path):
    exact = make_exact(tmp_path, "ab")
    (model,) = imc.reconstruct(exact.data, exact.out)
    assert (model.registered, model.points) == (["a", "b"], 130)


def test_photos_from_one_spot_say_so(tmp_path):
    def turned(angle, random):
        turn = Rotation.from_rotvec([random.uniform(-0.1, 0.1), angle / 8, 0]).as_matrix()
        return Camera(K, turn, turn @ [0, 0, 6])

    exact = make_exact(tmp_path, "abc", camera=turned)
    (model,) = imc.reconstruct(exact.data, exact.out)
    assert model.folder is None and Cause.NO_PARALLAX in model.failures["model"]


def test_two_sites_give_two_models_and_name_the_rest(two_sites, capsys):
    photos, exact = two_sites
    (model,) = imc.reconstruct(photos, exact.out)
    assert [one.registered for one in (model, *model.others)] == [[*"abcd"], [*"efg"]]
    assert model.left_out == {"h": Cause.NO_MATCHES}
    assert pycolmap.Reconstruction(exact.results / "colmap-2").num_reg_images() == 3
    for name in "ef":
        (photos / f"{name}.png").unlink()
    assert main(["reconstruct", str(photos), str(exact.out)]) == 0
    assert "left out g.png, h.png: too few matches" in capsys.readouterr().out
    assert {path.name for path in exact.results.glob("colmap*")} == {"colmap"}


@pytest.mark.parametrize("built", [False, True])
def test_kaggle_s_table_is_written_and_scored(two_sites, tmp_path, capsys, built):
    photos, exact = two_sites
    root, names = photos.parents[1], [f"{image}.png" for image in "hgfedcba"]
    sample = "".join(f"id_{name},007,x,{name}\n" for name in names)
    (root / "sample_submission.csv").write_text("image_id,dataset,scene,image\n" + sample)
    if built:
        imc.reconstruct(root, exact.out)
    (table,) = imc.export(root, exact.out, tmp_path / "kaggle", "kaggle")
    rows = list(csv.DictReader(table.read_text().splitlines()))
    assert [row["image_id"] for row in rows] == [f"id_{name}" for name in names]
    assert [row["scene"] for row in rows] == ["outliers", *["cluster1"] * 3, *["cluster0"] * 4]
    assert (rows[0]["dataset"], rows[0]["translation_vector"]) == ("007", "nan;nan;nan")

    scenes = dict(zip("abcdefgh", [*["NA"] * 4, *["other"] * 3, "outliers"], strict=True))
    labels = {("007", f"{n}.png"): Placed(scenes[n], c.R, c.T) for n, c in exact.cameras.items()}
    write_poses(root / "train_labels.csv", labels, None)
    thresholds = "".join(f"007,{scene},0.001;0.002;0.05;0.1\n" for scene in ("NA", "other"))
    (root / "train_thresholds.csv").write_text("dataset,scene,thresholds\n" + thresholds)
    assert main(["evaluate", str(root), str(table)]) == 0
    assert capsys.readouterr().out.splitlines()[1].split() == ["007", *["100.00"] * 3]
