import cv2
import numpy as np
import pytest
from PIL import ExifTags, Image
from tiny_runs import LABEL, read, settings, view, views, write_scene

from imc_pipeline import InputError, load_config, run
from imc_pipeline.cli import main

pytestmark = pytest.mark.usefixtures("inline")
PRESETS = ("rootsift-nn", "a2b", "degree-oanet")


def warped(homography):
    return cv2.warpPerspective(view(0), np.array(homography), (160, 120))


def rotated(angle):
    camera = np.array([[200, 0, 80], [0, 200, 60], [0, 0, 1.0]])
    return warped(camera @ cv2.Rodrigues(np.array([0, angle, 0]))[0] @ np.linalg.inv(camera))


DEGENERATE = {
    "one image": {"a": view(0)},
    "blank": {"a": view(0) * 0, "b": view(0), "c": view(0) * 0 + 255},
    "identical": {"a": view(0), "b": view(0), "c": view(0)},
    "unrelated": {"a": view(0), "b": view(0, seed=1)},
    "rotation": {"a": view(0), "b": rotated(0.08)},
    "plane": {"a": view(0), "b": warped([[1, 0.05, 3], [0, 0.95, 2], [2e-4, 0, 1]])},
    "slivers": {"a": view(0)[:1, :1], "b": view(0)[:2], "c": view(0)[:, :3], "d": view(0)},
    "names": views(["café terrace", "IMG-001", "IMG-002 (copy)", "=1+1", "v1.2"]),
}


def assert_valid(out, names):
    keypoints = read(out, "keypoints")
    assert set(keypoints) == set(names)
    for file in ("keypoints", "descriptors", "scores"):
        for name, array in read(out, file).items():
            assert len(array) == len(keypoints[name]) and np.isfinite(array).all()
    pairs = [(a, b) for a in names for b in names if a > b]
    for file in ("matches_stereo", "matches_multiview"):
        matches = read(out, file)
        assert len(matches) == len(pairs)
        for a, b in pairs:
            in_a, in_b = matches[f"{a}-{b}"]
            assert set(in_a) <= set(range(len(keypoints[a])))
            assert set(in_b) <= set(range(len(keypoints[b])))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("images", DEGENERATE.values(), ids=DEGENERATE)
@pytest.mark.parametrize("preset", PRESETS)
def test_degenerate_scenes_give_valid_output(tmp_path, out, images, preset):
    data = write_scene(tmp_path / "data", images)
    options = ["--preset", preset, "--keypoints", "150", "--set", "extract.long_side=0"]
    options += ["--set", f"extract.rotation_search={preset == 'degree-oanet'}"]
    assert main(["run", str(data), "--out", str(out), *options]) == 0
    assert_valid(out, images)


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("budget", [1, 2, 7, 8])
def test_a_handful_of_keypoints_gives_valid_output(tmp_path, out, budget, preset):
    data = write_scene(tmp_path / "data", views("ab"))
    config = load_config(preset, keypoints=budget)
    assert run(data, out, config).scenes[0].keypoints == budget
    assert_valid(out, "ab")


def test_a_sideways_photo_matches_and_keeps_its_stored_frame(tmp_path, out):
    data = write_scene(tmp_path / "data", {"a": view(0), "b": view(1)})
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = 6
    Image.fromarray(np.rot90(view(1))).save(data / LABEL / "c.PNG", exif=exif)
    for litter in ("._a.png", "Thumbs.db", ".DS_Store"):
        (data / LABEL / litter).write_bytes(b"litter")
    run(data, out, settings())
    keypoints, matches = read(out, "keypoints"), read(out, "matches_stereo")
    x, y = keypoints["b"].T
    np.testing.assert_allclose(keypoints["c"], np.column_stack([y, 159 - x]), atol=1e-3)
    assert matches["c-a"].shape[1] > 0.9 * matches["b-a"].shape[1] > 50


def test_bad_images_are_all_named_first_and_can_be_skipped(data, out):
    cut, dangling = data / LABEL / "b.png", data / LABEL / "f.png"
    cut.write_bytes(cut.read_bytes()[:3000])
    dangling.symlink_to("nowhere")
    with pytest.raises(InputError, match="--skip-unreadable") as refusal:
        run(data, out, settings())
    assert str(cut) in str(refusal.value) and str(dangling) in str(refusal.value)
    assert not list(out.glob(".imc-cache/*/extract/*"))

    summary = run(data, out, settings(), skip_unreadable=True).scenes[0]
    assert list(summary.failed_images) == ["b", "f"]
    assert sum(found.size > 0 for found in read(out, "matches_stereo").values()) == 6
    assert_valid(out, "abcdef")


@pytest.mark.parametrize("name", ["a.png.png", "a.png", f"{LABEL}/a.png.png"])
def test_a_mask_keeps_keypoints_out(data, out, tmp_path, name, caplog):
    run(data, out, settings())
    mask = tmp_path / "masks" / name
    mask.parent.mkdir(parents=True)
    Image.fromarray(np.tile(np.arange(160) >= 80, (120, 1))).save(mask)
    assert run(data, out, settings(), masks=tmp_path / "masks").scenes[0].computed["extract"] == 1
    keypoints = read(out, "keypoints")
    assert keypoints["b"][:, 0].min() < 79.5 <= keypoints["a"][:, 0].min()
    assert "4 images have no mask" in caplog.text


def test_unlisted_pairs_are_written_empty(data, out, tmp_path, unbroken):
    (tmp_path / "pairs.txt").write_text("a.png b.png\nd.png c.png\n")
    summary = run(data, out, settings(), pairs=tmp_path / "pairs.txt").scenes[0]
    assert summary.pairs == summary.computed["match"] == 2
    matches = read(out, "matches_stereo")
    assert [key for key, found in matches.items() if found.size] == ["b-a", "d-c"]
    assert matches["d-c"].tobytes() == unbroken["matches_stereo"]["d-c"][2]
    assert_valid(out, "abcde")


def test_too_many_images_are_refused_before_any_is_read(tmp_path, out):
    for number in range(2001):
        (tmp_path / f"{number}.jpg").touch()
    with pytest.raises(InputError, match="limit is 2,000,000"):
        run(tmp_path, out, settings())


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("run nowhere --out out", "nowhere does not exist"),
        ("run empty --out out", "no photos"),
        ("run data", "--out"),
        ("rnu data", "rnu"),
        ("run data --out junk.pth --preset rootsift-nn", "junk.pth is a file"),
        ("run data --out out --keypionts 5", "--keypoints"),
        ("run data --out out --keypoints many", "many"),
        ("run data --out out --device tpu", "tpu"),
        ("run data --out out --preset a2c", "did you mean a2b?"),
        ("run data --out out --config none.toml", "none.toml"),
        ("run data --out out --masks empty", "a.png.png"),
        ("run data --out out --masks nowhere", "nowhere"),
        ("run data --out out --pairs nowhere", "nowhere"),
        ("run data --out out --preset rootsift-nn --workers 0", "at least 1"),
        ("run data --out out --preset rootsift-nn --set match.method=no:such", "no:such"),
        ("run data --out out --set extract.weights=none.pth", "no weights file"),
        ("run data --out out --set extract.weights=superpoint-v1", "imc weights superpoint-v1"),
        (
            "run data --out out --preset rootsift-nn "
            "--set extract.method=superpoint --set extract.weights=junk.pth",
            "junk.pth",
        ),
    ],
)
def test_a_mistake_is_one_line(data, tmp_path, monkeypatch, capsys, words, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "empty").mkdir()
    (tmp_path / "junk.pth").write_text("not weights")
    assert main(words.split()) != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("imc: error: ") and cause in line
