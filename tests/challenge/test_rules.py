"""What `pack` says of an entry, and the three stereo runs."""

import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest

from imc_pipeline import InputError, check, evaluate, load_config, pack, run
from imc_pipeline.challenge.h5 import open_arrays
from imc_pipeline.config.load import presets
from imc_pipeline.config.schema import TASKS

pytestmark = pytest.mark.usefixtures("inline")
TEMPLATE = Path(__file__).parents[2] / "submission/metadata.json"
LABEL = "=1+1/street"


def settings(*overrides):
    return load_config("rootsift-nn", None, overrides, 300)


def packed(street, out, metadata=TEMPLATE, **options):
    """The warnings, and the description."""
    findings = pack(street, out, metadata, out / "e.zip", **options)
    with zipfile.ZipFile(out / "e.zip") as archive:
        (method,) = json.loads(archive.read("config.json"))
    return "\n".join(findings.warnings), method["metadata"]["method_description"]


@pytest.mark.parametrize("preset", presets())
def test_no_preset_assumes_intrinsics(preset):
    config = load_config(preset)
    datasets = ["other", *config.datasets]
    assert not any(config.verification(d, task).five_point for d in datasets for task in TASKS)


def test_the_description_tells_the_stages_the_priors_and_the_dropping(street, tmp_path):
    run(street, tmp_path, settings("verify.stereo.threshold=0.8"))
    warnings, description = packed(street, tmp_path)
    assert description.startswith("SuperPoint, SMFNet") and "five-point" not in warnings
    stereo, multiview = description.split("Multiview")
    assert all("DEGENSAC (on" in task and "PROSAC" in task for task in (stereo, multiview))
    for fact in ("RootSIFT, up to 300", "camera priors", "inliers are then dropped", "0.8 px"):
        assert fact in stereo and fact not in multiview
    assert "template's authors and contact_email" in warnings and "descriptors" not in warnings
    assert "requires descriptors" in packed(street, tmp_path, descriptors=False)[0]

    zipfile.ZipFile(tmp_path / "e.zip").extract("config.json", tmp_path / "again")
    assert packed(street, tmp_path, tmp_path / "again/config.json")[1] == description
    run(street, tmp_path, settings("verify.stereo.stabilise=false"))
    assert "camera priors" not in packed(street, tmp_path)[1]


@pytest.mark.parametrize(("mutual", "words"), [("true", "mutual"), ("false", "one-way")])
def test_the_description_tells_which_nearest_neighbours(street, tmp_path, mutual, words):
    run(street, tmp_path, settings(f"match.mutual={mutual}"))
    assert f"{words} nearest neighbours" in packed(street, tmp_path)[1]


@pytest.mark.parametrize(
    ("override", "banned"),
    [
        ("verify.stereo.five_point=true", True),
        ("datasets={'=1+1'={multiview={five_point=true}}}", True),
        ("datasets.other.stereo.five_point=true", False),
    ],
)
def test_pack_warns_of_five_point_ransac(street, tmp_path, override, banned):
    run(street, tmp_path, settings(override))
    for text in packed(street, tmp_path):
        assert ("which the challenge bans" in text) == banned


def test_three_stereo_runs_differ_by_seed_and_replace_a_single_one(street, tmp_path):
    def matches(name):
        with open_arrays(tmp_path / LABEL / f"matches_stereo{name}.h5") as arrays:
            return {key: array.tolist() for key, array in arrays.items()}

    def files():
        return sorted(path.stem for path in tmp_path.glob("*/*/matches_stereo*"))

    rough = settings("verify.stereo.refine=false", "verify.stereo.iterations=20")
    run(street, tmp_path, rough)
    single = matches("")
    (summary,) = run(street, tmp_path, rough, stereo_runs=3).scenes
    assert files() == [f"matches_stereo_{number}" for number in range(3)]
    assert single == matches("_0") != matches("_1") != matches("_2")
    counts = [len(m[0]) for number in range(3) for m in matches(f"_{number}").values()]
    assert summary.inliers["stereo"] == pytest.approx(np.mean(counts))
    assert len(evaluate(street, tmp_path, "stereo").scenes[0].stereo.runs) == 3

    assert "only the first is packed" in packed(street, tmp_path)[0]
    entry = tmp_path / ".entry"
    shutil.unpack_archive(tmp_path / "e.zip", entry)
    assert [path.stem for path in entry.rglob("*stereo*")] == ["matches_stereo_0"]
    shutil.copy(tmp_path / LABEL / "matches_stereo_1.h5", entry / LABEL)
    assert "all three of its runs" in check(street, entry).errors[0]
    shutil.copy(tmp_path / LABEL / "matches_stereo_2.h5", entry / LABEL)
    findings = check(street, entry)
    assert findings.ok and "validator refuses three" in "\n".join(findings.warnings)

    run(street, tmp_path, rough)
    assert files() == ["matches_stereo"]
    with pytest.raises(InputError, match="is 1 or 3"):
        run(street, tmp_path, rough, stereo_runs=2)
