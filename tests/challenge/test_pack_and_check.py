import json
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from exact_scenes import METADATA, change_array, make_exact, rewrite

from imc_pipeline.challenge.entry.check import check
from imc_pipeline.challenge.entry.method import read_entry
from imc_pipeline.challenge.entry.pack import pack
from imc_pipeline.cli import main
from imc_pipeline.errors import InputError


@pytest.fixture
def packed(exact, tmp_path):
    """A good submission, unpacked over its results."""
    pack(exact.data, exact.out, exact.metadata(), tmp_path / "entry.zip")
    shutil.unpack_archive(tmp_path / "entry.zip", exact.out)
    return exact


def test_the_template_packs_just_the_format_s_files(exact, tmp_path, capsys):
    (exact.results / "matches.bak").touch()
    template, target = Path(__file__).parents[2] / "submission/metadata.json", tmp_path / "e.zip"
    flags = ["--metadata", str(template), "--zip", str(target), "--no-descriptors"]
    assert main(["pack", str(exact.data), str(exact.out), *flags]) == 0
    assert main(["check", str(exact.data), str(target)]) == 0
    assert "category of 2048" in capsys.readouterr().out
    names = {Path(name).stem for name in zipfile.ZipFile(target).namelist()}
    assert names == {"config", "keypoints", "scores", "matches_stereo", "matches_multiview"}


def test_a_config_can_serve_as_metadata_and_gives_the_same_zip(packed, tmp_path):
    (method,) = json.loads((packed.out / "config.json").read_text())
    assert method["metadata"] == METADATA
    assert method["config_common"]["json_label"] == "methode-2-2048"
    pack(packed.data, packed.out, packed.out / "config.json", tmp_path / "again.zip")
    assert (tmp_path / "again.zip").read_bytes() == (tmp_path / "entry.zip").read_bytes()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"autors": "x"}, "unknown key 'autors': did you mean authors"),
        ({"publish_anonymously": "no"}, "publish_anonymously should be a valid boolean, not 'no'"),
        ({"keypoint": "Super_Point"}, r"keypoint should match .*a-z0-9"),
    ],
)
def test_bad_metadata_names_its_key(exact, changes, cause):
    with pytest.raises(InputError, match=cause):
        read_entry(exact.metadata(**changes))


# Each fault is in a file's last array, which the organisers' validator does not look at.
@pytest.mark.parametrize(
    ("name", "key", "change", "cause"),
    [
        ("keypoints", "d", lambda p: np.hstack([p, p]), "keypoints are (N, 2) floats"),
        ("keypoints", "d", lambda p: p * np.nan, "NaN"),
        ("keypoints", "d", lambda p: np.ones((8001, 2)), "the challenge allows 8000"),
        ("keypoints", "d", lambda p: np.ones((2049, 2)), "files this under 8000"),
        ("descriptors", "d", lambda d: d[1:], "129 rows for 130 keypoints"),
        ("descriptors", "d", lambda d: d[:, :32], "(N, 64 to 2048)"),
        ("descriptors", "d", np.float16, "unlike the descriptors before"),
        ("scores", "d", lambda s: s[:, None], "shape (N,)"),
        ("matches_stereo", "d-c", np.transpose, "matches are (2, M) integers"),
        ("matches_stereo", "d-c", np.float32, "matches are (2, M) integers"),
        ("matches_multiview", "d-c", lambda m: m + 1, "index 130"),
        ("matches_multiview", "d-c", lambda m: m - 1, "index -1"),
    ],
)
def test_check_reads_every_array(packed, name, key, change, cause):
    change_array(packed.results / f"{name}.h5", key, change)
    assert cause in "\n".join(check(packed.data, packed.out).errors)


def test_check_lists_all_faults_of_layout(packed, tmp_path, capsys):
    rewrite(packed.results / "matches_stereo.h5", lambda a: {k[::-1]: m for k, m in a.items()})
    (packed.results / "matches.h5").write_text("not HDF5")
    make_exact(tmp_path / "more", label="set/second").data.joinpath("set/second").rename(
        packed.data / "set/second"
    )
    wrapped = shutil.make_archive(tmp_path / "wrapped", "zip", tmp_path, "out")
    assert main(["check", str(packed.data), wrapped]) == 1
    printed = capsys.readouterr().err
    for cause in (
        "inside 'out'",
        "greater id comes first",
        "matches.h5 alone",
        "not an HDF5 file",
        "set/second/keypoints.h5 is missing",
    ):
        assert cause in printed


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("cv2-8pt", "cv2-7pt", "geom.method should be 'cv2-8pt'"),
        ("2-multiview", "2-stereo", "stereo matches over the multiview ones"),
        ("config_set_stereo", "config_set_stero", "did you mean config_set_stereo"),
        ('"authors"', '"author"', "did you mean authors"),
        ("[", "\ufeff[", "byte-order mark"),
        ("[", "[{},", "list of one method"),
        ('"cv2-8pt"', '"cv2-8pt", // a "comment"', None),
    ],
)
def test_check_reads_the_config_as_the_benchmark_would(packed, old, new, cause):
    path = packed.out / "config.json"
    path.write_text(path.read_text().replace(old, new, 1), "utf-8")
    errors = check(packed.data, packed.out).errors
    assert cause in "\n".join(errors) if cause else errors == []


def test_doubts_are_warnings(packed):
    change_array(packed.results / "keypoints.h5", "d", lambda p: p * 3)
    change_array(packed.results / "matches_stereo.h5", "d-c", lambda m: np.hstack([m, m]))
    findings = check(packed.data, packed.out)
    assert findings.ok
    for doubt in ("outside the image", "listed twice", "29 test scenes"):
        assert doubt in "\n".join(findings.warnings)


def test_a_blank_first_image_packs_without_descriptors(exact, tmp_path):
    for name in ("keypoints", "descriptors", "scores"):
        change_array(exact.results / f"{name}.h5", "a", lambda array: array[:0])
    for path in exact.results.glob("matches*"):
        rewrite(path, lambda a: {k: m[:, :0] if "a" in k else m for k, m in a.items()})
    findings = pack(exact.data, exact.out, exact.metadata(), tmp_path / "e.zip")
    assert "descriptors.h5 is left out" in findings.warnings[-1]
    assert "reads the first image's row 0" in check(exact.data, exact.out).errors[0]


def test_pack_explains_hyphens(tmp_path):
    exact = make_exact(tmp_path, ["a-1", "b"])
    with pytest.raises(InputError, match=r"cannot take image names with hyphens.*'a-1'"):
        pack(exact.data, exact.out, exact.metadata(), tmp_path / "e.zip")


def test_a_refused_pack_changes_no_file(packed, tmp_path):
    change_array(packed.results / "matches_stereo.h5", "d-c", lambda m: m + 1)
    before = {path: path.read_bytes() for path in tmp_path.iterdir() if path.is_file()}
    for name, cause in [
        ("entry.zip", "was not written.*index 130"),
        ("metadata.json", "will not be replaced"),
    ]:
        with pytest.raises(InputError, match=cause):
            pack(packed.data, packed.out, packed.metadata(), tmp_path / name)
    assert {path: path.read_bytes() for path in tmp_path.iterdir() if path.is_file()} == before


def test_pack_survives_pycolmap_being_imported_first(exact, tmp_path):
    paths = exact.data, exact.out, exact.metadata(), tmp_path / "e.zip"
    program = "import pycolmap, imc_pipeline, sys; imc_pipeline.pack(*sys.argv[1:])"
    subprocess.run([sys.executable, "-c", program, *paths], check=True, timeout=120)
    assert check(exact.data, paths[-1]).ok
