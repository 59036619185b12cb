"""Other people's files are read rightly or refused with their cause."""

import shutil
import subprocess
import sys
import zipfile

import h5py
import numpy as np
import pytest
from exact_scenes import change_array, rewrite
from visible import visible

from imc_pipeline.challenge import submission as submission_module
from imc_pipeline.challenge.belonging import locate
from imc_pipeline.challenge.h5 import open_arrays, read_array
from imc_pipeline.challenge.results import read_overlaps, write_matches
from imc_pipeline.challenge.submission import open_submission
from imc_pipeline.errors import InputError
from imc_pipeline.photos.scenes import find_scenes
from imc_pipeline.records import Matches


def read(exact, path=None):
    with open_submission(path or exact.out) as submission:
        ((scene, folder),) = locate(submission, find_scenes(exact.data))
        keypoints = submission.keypoints(folder, scene)
        return keypoints, submission.matches(folder, "stereo", keypoints)


def each(change):
    return lambda arrays: {key: change(array) for key, array in arrays.items()}


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("matches_stereo", each(np.int64)),
        ("matches_stereo", each(np.float32)),
        ("matches_stereo", each(np.transpose)),
        ("matches_stereo", lambda arrays: {key[::-1]: m[::-1] for key, m in arrays.items()}),
        ("keypoints", each(lambda points: np.hstack([points, points]))),
    ],
)
def test_other_conventions_read_like_ours(exact, name, change):
    change_array(exact.results / "matches_stereo.h5", "b-a", lambda m: m[:, :2])
    change_array(exact.results / "matches_stereo.h5", "c-a", lambda m: m[:, :0])
    expected = read(exact)
    rewrite(exact.results / f"{name}.h5", change)
    np.testing.assert_equal(read(exact), expected)


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("matches_stereo", each(lambda m: m + 1), "index 130, but 'b' has 130"),
        ("matches_stereo", each(lambda m: m - 1), "index -1"),
        ("matches_stereo", each(lambda m: m / 2), "not whole numbers"),
        ("matches_stereo", each(lambda m: m * np.nan), "not whole numbers"),
        ("matches_stereo", each(lambda m: m[0]), r"shape \(130,\)"),
        ("matches_stereo", lambda a: a | {"a-b": a["b-a"]}, "different matches"),
        ("matches_stereo", lambda a: a | {"b-a": np.eye(2), "c-a": a["c-a"].T}, "both ways"),
        ("matches_stereo", lambda a: {k.replace("-", "_"): m for k, m in a.items()}, "'b_a'"),
        ("keypoints", each(np.transpose), r"shape \(2, 130\)"),
        ("keypoints", each(lambda p: p * np.inf), "NaN or infinite"),
        ("keypoints", each(lambda p: np.zeros((50_001, 2))), "the limit is 50000"),
        ("keypoints", lambda a: {f"{k}.png": p for k, p in a.items()}, "without their extensions"),
    ],
)
def test_what_could_be_misread_is_refused(exact, name, change, cause):
    rewrite(exact.results / f"{name}.h5", change)
    with pytest.raises(InputError, match=cause):
        read(exact)


def test_a_pair_written_in_either_order_is_stored_greater_id_first(tmp_path):
    write_matches(tmp_path, "stereo", [(("10", "9"), np.array([[1, 2], [3, 4], [5, 6]]))])
    assert read_array(tmp_path / "matches_stereo.h5", "9-10").tolist() == [[2, 4, 6], [1, 3, 5]]


@pytest.mark.parametrize("form", ["{}", "wrap/ped/{}", "windows"])
def test_zips_read_like_the_folder(exact, tmp_path, form):
    with zipfile.ZipFile(tmp_path / "s.zip", "w") as archive:
        for path in exact.results.iterdir():
            name = f"set/scene/{path.name}"
            archive.write(path, name.replace("/", "\\") if form == "windows" else form.format(name))
            archive.writestr(f"__MACOSX/{name}", "litter")
    np.testing.assert_equal(read(exact, tmp_path / "s.zip"), read(exact))


def test_results_are_found_from_any_level_but_never_guessed(exact, tmp_path):
    np.testing.assert_equal(read(exact, exact.results), read(exact, exact.results.parent))
    shutil.copytree(exact.out, tmp_path / "other")
    with pytest.raises(InputError, match="set/scene twice"):
        read(exact, tmp_path)


@pytest.mark.parametrize("name", ["../escaped.h5", "/escaped.h5", "C:\\escaped.h5"])
def test_a_zip_cannot_point_outside(exact, tmp_path, name):
    with zipfile.ZipFile(tmp_path / "s.zip", "w") as archive:
        archive.writestr(name, "")
    with pytest.raises(InputError, match="points outside"):
        read(exact, tmp_path / "s.zip")


def test_damaged_and_oversized_zips_are_refused(exact, tmp_path, monkeypatch):
    path = tmp_path / "s.zip"
    shutil.make_archive(tmp_path / "s", "zip", exact.out)
    content = path.read_bytes()
    at = content.index(b"keypoints.h5") + 200
    path.write_bytes(content[:at] + bytes(50) + content[at + 50 :])
    with pytest.raises(InputError, match="cannot unpack"):
        read(exact, path)
    monkeypatch.setattr(submission_module, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to more than"):
        read(exact, path)
    path.write_bytes(content[:-100])
    with pytest.raises(InputError, match="whole zip"):
        read(exact, path)


@pytest.mark.parametrize(
    ("key", "cause"),
    [
        ("linked", "is a link"),
        ("soft", "is a link"),
        ("stored", "another file"),
        ("virtual", "another file"),
        ("huge", "above the limit"),
        ("text", "not an array of numbers"),
    ],
)
def test_an_h5_file_cannot_reach_other_files_or_fill_memory(tmp_path, key, cause):
    other = str(tmp_path / "other.h5")
    with h5py.File(other, "w") as file:
        file["x"] = np.arange(4)
    layout = h5py.VirtualLayout((4,), int)
    layout[:] = h5py.VirtualSource(other, "x", (4,))
    with h5py.File(tmp_path / "file.h5", "w") as file:
        file.update(linked=h5py.ExternalLink(other, "x"), soft=h5py.SoftLink("/linked"), text="a")
        file.create_dataset("stored", (4,), "u1", external=[(other, 0, 4)])
        file.create_virtual_dataset("virtual", layout)
        file.create_dataset("huge", (2**20, 2**20), "f4", chunks=True)
    with pytest.raises(InputError, match=cause):
        read_array(tmp_path / "file.h5", key)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on file size")
def test_a_full_disk_keeps_the_file_from_before(exact):
    before = visible(exact.results)
    script = f"""
import numpy, pathlib, resource
from imc_pipeline.challenge.results import write_matches
from imc_pipeline.engine.atomic import new_output
resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))
pairs = (((str(n), "x"), numpy.ones((500, 2))) for n in range(99))
try:
    with new_output(pathlib.Path({str(exact.results)!r}, "provenance.json")) as new:
        write_matches(new, "stereo", pairs)
except OSError as error:
    print(error.strerror)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "File too large\n", "")
    assert visible(exact.results) == before


def test_a_pairs_overlap_is_stored_with_its_matches(tmp_path):
    found = Matches(np.array([[1, 2]]), np.ones(1), 0.25)
    write_matches(tmp_path, "multiview", [(("a", "b"), found), (("c", "a"), found.indices)])
    with open_arrays(tmp_path / "matches_multiview.h5") as arrays:
        assert read_overlaps(arrays, [("b", "a"), ("c", "a")]) == {("b", "a"): 0.25}
        assert arrays["b-a"].tolist() == [[2], [1]]


@pytest.mark.parametrize(
    ("value", "cause"),
    [(1.5, "not a probability"), (np.nan, "not a probability"), ("high", "not one number")],
)
def test_an_overlap_that_is_no_probability_is_refused(tmp_path, value, cause):
    with h5py.File(tmp_path / "matches.h5", "w") as file:
        file.create_dataset("a-b", data=[[1], [2]]).attrs["overlap"] = value
    with open_arrays(tmp_path / "matches.h5") as arrays, pytest.raises(InputError, match=cause):
        read_overlaps(arrays, [("b", "a")])
