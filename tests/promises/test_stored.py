"""What each release wrote opens whole. Nothing depends on today's shipped weights or cache keys."""

import json
import shutil
import sqlite3
import tomllib
import zipfile
from contextlib import closing
from pathlib import Path

import h5py
import numpy as np
import pytest
import safetensors.numpy
from computed import computed
from visible import visible

from imc_pipeline import check, evaluate, load_config, match, pack, run, train
from imc_pipeline.cli import main
from imc_pipeline.colmap.workspace import read_sparse_model
from imc_pipeline.config.load import config_to_table
from imc_pipeline.engine.digests import file_digest
from imc_pipeline.evaluation.benchmark.packed import packed_results
from imc_pipeline.pipeline.cache_folder import Caches
from imc_pipeline.pipeline.finished import FinishedScene
from imc_pipeline.provenance.made_from import read_record, recorded_digests
from imc_pipeline.sfm.verdict.record import read_verdict
from imc_pipeline.weights import networks
from imc_pipeline.weights.checkpoint import read_checkpoint

pytestmark = pytest.mark.usefixtures("inline")
NETWORKS = ["superpoint", "smfnet", "superglue", "oanet"]
HERE = Path(__file__).parent


@pytest.fixture(autouse=True, params=sorted(path.stem for path in HERE.glob("*.zip")))
def release(request, tmp_path, monkeypatch):
    shutil.unpack_archive(HERE / f"{request.param}.zip", tmp_path)
    monkeypatch.chdir(tmp_path)
    return request.param


def only(*versions):
    return pytest.mark.parametrize("release", versions, indirect=True)


def read(name):
    return json.loads(Path(name).read_text())


def assert_holds(today, then):
    """Every value of `then` is in its place in `today`, which may have more keys."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert_holds(today[key], value)
    elif isinstance(then, list):
        for pair in zip(today, then, strict=True):
            assert_holds(*pair)
    else:
        assert today == pytest.approx(then)


@pytest.mark.parametrize("results", ["out", "entry.zip"])
def test_results_score_as_they_did(results, caplog):
    then = read("scores.json")["demo"]
    assert then["results"]["street"]["stereo"]["run_0"]["qt_auc_10_th_0.1"] > 0
    assert_holds(packed_results(evaluate("data", results, "stereo"))["demo"], then)
    assert not caplog.messages


def test_an_entry_passes_and_its_results_pack_with_a_warning_if_five_point_ransac_made_them(
    release,
):
    assert check("data", "entry.zip").ok
    shutil.unpack_archive("entry.zip", "entry")
    warnings = pack("data", "out", "entry/config.json", "again.zip").warnings
    warned = any("five-point" in warning and "demo/street" in warning for warning in warnings)
    assert warned == (release == "0.2.0")


@only("0.2.0")
@pytest.mark.parametrize("setting", ["stabilise", "refine"])
def test_that_release_used_five_point_ransac_only_to_stabilise(setting):
    record = read(path := Path("out/demo/street/provenance.json"))
    record["config"]["verify"]["stereo"][setting] = False
    path.write_text(json.dumps(record))
    shutil.unpack_archive("entry.zip", "entry")
    assert "five-point" not in str(pack("data", "out", "entry/config.json", "again.zip").warnings)


def test_a_model_opens():
    model = read_sparse_model(Path("out/demo/street/colmap"))
    assert len(model.images) >= 3 and len(model.points) > 20


def test_a_cache_s_records_decode():
    with FinishedScene(Path("turned/pair/two")) as finished:
        features = finished.features("view1")
        anchors, raw = finished.anchors("view1", "view0"), finished.raw_matches("view1", "view0")
        assert finished.config.extract.rotation_search
    for name in ("keypoints", "descriptors", "scores"):
        with h5py.File(f"turned/pair/two/{name}.h5") as file:
            np.testing.assert_equal(getattr(features, name), file["view1"][()])
    assert features.size == (288, 224) and features.turned.shape[:2] == (40, 3)
    with h5py.File("turned/pair/two/matches_multiview.h5") as file:
        inliers = file["view1-view0"][()].T
    assert len(anchors) and len(inliers) and {*map(tuple, inliers)} <= {*map(tuple, raw.indices)}

    with closing(Caches(Path("turned/.imc-cache"))) as caches:
        for cache in (caches.pairs["filter"], caches.inliers):
            shards = map(sqlite3.connect, cache.store.folder.glob("*.sqlite"))
            keys = [key for shard in shards for (key,) in shard.execute("SELECT key FROM entries")]
            assert max(len(cache.read(key)) for key in keys) >= len(inliers)


@only("0.3.0", "0.4.0")
def test_a_cache_s_warped_views_decode():
    with FinishedScene(Path("warped/pair/two")) as finished, np.load("warped.npz") as then:
        features = finished.features("view1")
        np.testing.assert_equal(features.views, then["views"])
        np.testing.assert_equal(features.warped[:, :2], then["strongest"])
    assert features.warped.shape == (11, 16, 128)


def test_a_run_goes_on_in_an_older_output_and_cache(caplog):
    config = load_config("rootsift-nn", keypoints=50)
    cached, stored = visible(Path("turned/.imc-cache")), visible(Path("turned"))
    for _ in range(2):
        assert run("pair", "turned", config).scenes[0].keypoints == 50
    assert cached.keys() <= visible(Path("turned/.imc-cache")).keys()
    assert {*stored.values()} <= {*visible(Path("turned")).values()}
    assert len(caplog.messages) == 1 and "set aside" in caplog.text


def test_commands_repeat_over_their_older_outputs_and_lose_none():
    stored = visible(Path())
    shutil.unpack_archive("entry.zip", "entry")
    for command in (
        "evaluate data out --task stereo --json scores.json",
        "compare data entry.zip --out . --task stereo",
        "pack data out --metadata entry/config.json --zip entry.zip",
    ):
        assert main(command.split()) == 0
    assert {*stored.values()} <= {*visible(Path()).values()}


@only("0.4.0")
def test_a_verdict_keeps_every_value():
    verdict = read_verdict(Path("out/demo/street"))
    assert verdict.pairs and verdict.models[0].photos
    assert_holds(json.loads(verdict.as_json()), read("out/demo/street/verdict.json"))


@only("0.4.0")
@pytest.mark.parametrize(
    ("folder", "name"),
    [
        ("out/demo/street", "colmap/made-from.json"),
        ("exported", "kaggle-made-from.json"),
        ("exported/demo/street", "hloc-made-from.json"),
    ],
)
def test_a_record_keeps_every_value_and_vouches_for_its_files(folder, name):
    record = read_record(Path(folder, name))
    assert_holds(record.model_dump(), then := read(Path(folder, name)))
    assert {file_digest(Path(folder, own)) for own in then["files"]} < recorded_digests(
        Path(folder, name)
    )


def test_a_config_keeps_every_value():
    then = tomllib.loads(Path("tuned.toml").read_text())
    assert_holds(config_to_table(load_config(file="tuned.toml")), then)


def test_a_comparison_is_written_as_it_was():
    assert main(["compare", "data", "entry.zip", "--out", "again", "--task", "stereo"]) == 0
    today, then = read("again/comparison.json"), read("comparison.json")
    for line, stored in zip(today["lines"], then["lines"], strict=True):
        # The intervals keep their form, but now allow for the photos that pairs share.
        (low, high), _ = line["interval"], stored.pop("interval")
        assert low <= stored["columns"]["mAA@10"] <= high
    assert_holds(today, then)


@pytest.mark.parametrize("network", NETWORKS)
def test_a_checkpoint_loads_every_tensor(network):
    path = Path(f"trained/{network}.safetensors")
    loaded = getattr(networks, f"load_{network}")(path).state_dict()
    for name, tensor in safetensors.numpy.load_file(path).items():
        np.testing.assert_equal(loaded[name].numpy(), tensor)


def test_a_checkpoint_of_the_deleted_compass_still_opens():
    path = Path("trained/compass.safetensors")
    tensors = {name: tensor.numpy() for name, tensor in read_checkpoint(path).tensors.items()}
    np.testing.assert_equal(tensors, safetensors.numpy.load_file(path))


@pytest.mark.parametrize("network", NETWORKS)
def test_a_checkpoint_computes_what_it_did(network, release):
    """0.2.0 did not record this, so 0.3.0 did it for both."""
    recorded = HERE / f"{max(release, '0.3.0')}.zip"
    with zipfile.ZipFile(recorded) as archive, archive.open("computed.npz") as file:
        then = np.load(file)[f"{release} {network}"]
    today = computed(network, "trained", "pair/two/view0.jpg")
    same = np.isclose(then[:, None], today[None], rtol=1e-5, atol=1e-4).all(axis=2).any(axis=1)
    # Another processor's rounding may tip a choice between near equals, and so change a few rows.
    assert same.sum() >= 0.95 * max(len(then), len(today)) > 0


def test_checkpoints_serve_their_stages():
    stages = {"extract": "superpoint", "anchors": "smfnet", "match": "superglue", "filter": "oanet"}
    weights = [f"{stage}.weights=trained/{name}.safetensors" for stage, name in stages.items()]
    photos = sorted(Path("pair/two").iterdir())
    config = load_config("a2b", None, [weights[0], "extract.long_side=0"], 50)
    assert len(match(*photos, config).features[0]) == 50
    config = load_config("a2b-rootsift", None, [*weights[1:], "filter.method=oanet"], 200)
    assert len(match(*photos, config).tentative) > 8


@pytest.fixture(scope="module")
def training_folders():
    """One for each release, in which its networks share the rendered scene."""
    return {}


@pytest.mark.parametrize("network", NETWORKS)
def test_a_training_state_resumes(network, release, training_folders, monkeypatch):
    monkeypatch.chdir(training_folders.setdefault(release, Path.cwd()))
    options = {"steps": 2, "batch": 1, "towns": 1, "shape": read("shapes.json")[network].split()}
    state = Path(f"trained/{network}.state.safetensors")
    before = read_checkpoint(state)
    train(network, ["pair"], "trained", load_config("rootsift-nn"), minutes=1e-9, **options)
    after = read_checkpoint(state)
    # Stopped after one step, a training that began anew would be at step 1.
    assert (before.steps, after.steps) == (1, 2) and set(before.tensors) <= set(after.tensors)
