import gc
import json
import random
import shutil
import weakref
from importlib import metadata

import numpy as np
import pytest
from tiny_runs import LABEL, contents, read, settings, view, write_scene

from imc_pipeline import InputError, run
from imc_pipeline.engine.cache import Cache
from imc_pipeline.engine.digests import file_digest
from imc_pipeline.pipeline.finished import FinishedScene
from imc_pipeline.pipeline.jobs import TILE, FeaturePair
from imc_pipeline.records import Anchors, Features

pytestmark = pytest.mark.usefixtures("inline")
PLUGIN = "from imc_pipeline.stages.matchers.nearest import load\n"


def work(*args, **options):
    """How many images were extracted, pairs matched and pairs verified."""
    computed = run(*args, **options).scenes[0].computed
    return computed["extract"], computed["match"], computed["verify"]


def test_matches_follow_the_scene_geometry(data, out):
    run(data, out, settings())
    keypoints, matches = read(out, "keypoints"), read(out, "matches_stereo")
    assert len(matches) == 10
    shift = keypoints["a"][matches["c-a"][1]] - keypoints["c"][matches["c-a"][0]]
    assert len(shift) > 50
    assert np.abs(shift[:, 1]).max() < 1.5
    assert {4, 8, 14} <= set(shift[:, 0].round())


def test_a_repeat_computes_nothing_and_reports_the_same_seconds(data, out, unbroken):
    first, second = run(data, out, settings()), run(data, out, settings())
    assert not any(second.scenes[0].computed.values())
    assert second.seconds == first.seconds
    assert min(first.seconds[stage] for stage in ("extract", "match", "verify")) > 0
    assert contents(out) == unbroken


def test_a_setting_redoes_just_what_it_affects(data, out):
    assert work(data, out, settings("verify.multiview.threshold=2")) == (5, 10, 20)
    assert work(data, out, settings("verify.multiview.threshold=3")) == (0, 0, 10)
    assert work(data, out, settings("datasets.set.multiview.threshold=2")) == (0, 0, 0)
    assert work(data, out, settings("verify.multiview.threshold=2", "seed=1")) == (0, 0, 20)
    assert work(data, out, settings("match.ratio=0.5"))[:2] == (0, 10)
    assert work(data, out, settings("extract.long_side=140"))[:2] == (5, 10)


def test_equal_tasks_are_verified_once(data, out):
    same = (
        "{threshold = 1, match_threshold = 0, iterations = 500, stabilise = true, min_overlap = 0, "
        "follow_noise = true}"
    )
    assert work(data, out, settings(f"verify.stereo={same}", f"verify.multiview={same}"))[2] == 10


def test_a_worker_lets_go_of_a_scenes_features_before_it_extracts_more(data, out, monkeypatch):
    held, read_pair = weakref.WeakSet(), FeaturePair.read

    def watched(pair):
        held.update(both := read_pair(pair))
        return both

    monkeypatch.setattr(FeaturePair, "read", watched)
    run(data, out, settings())
    assert len(held) == 5
    run(
        write_scene(out.with_name("other"), {"a": view(0, 1), "b": view(1, 1)}),
        out.with_name("more"),
        settings(),
    )
    gc.collect()
    assert len(held) == 2


def test_features_are_read_once_for_each_tile_of_pairs(tmp_path, out, monkeypatch):
    reads, read = [], Cache.read

    def counted(cache, key):
        reads.append(type(record := read(cache, key)))
        return record

    data = write_scene(tmp_path / "tiles", {f"{n:02}": view(0, n) for n in range(2 * TILE)})
    pairs = tmp_path / "pairs.txt"
    pairs.write_text("".join(f"{a:02} {TILE + b:02}\n" for a, b in np.ndindex(TILE, TILE)))
    monkeypatch.setattr(Cache, "read", counted)
    run(data, out, settings(), pairs=pairs)
    assert 2 * TILE <= reads.count(Features) < TILE**2


def test_an_image_redoes_just_its_own_pairs(data, out):
    run(data, out, settings())
    write_scene(data, {"f": view(5)})
    assert work(data, out, settings()) == (1, 5, 10)
    write_scene(data, {"b": view(6)})
    assert work(data, out, settings()) == (1, 5, 10)
    (data / LABEL / "a.png").unlink()
    assert work(data, out, settings()) == (0, 0, 0)
    assert sorted(read(out, "keypoints")) == list("bcdef")
    assert len(read(out, "matches_multiview")) == 10


def test_weights_and_plugins_count_by_content(data, out, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    plugin, weights, copy = tmp_path / "my_matcher.py", tmp_path / "w.pth", tmp_path / "copy.pth"
    plugin.write_text(PLUGIN)
    weights.write_bytes(b"one")
    copy.write_bytes(b"one")

    def matched(file):
        return work(data, out, settings("match.method=my_matcher:load", f"match.weights={file}"))[1]

    assert (matched(weights), matched(copy)) == (10, 0)
    weights.write_bytes(b"two")
    assert matched(weights) == 10
    plugin.write_text(PLUGIN + "EDITED = True\n")
    assert matched(weights) == 10

    provenance = json.loads((out / LABEL / "provenance.json").read_text())
    assert provenance["weights"] == {"match": file_digest(weights)}
    assert provenance["config"]["extract"]["keypoints"] == 150
    assert provenance["versions"]["numpy"] == np.__version__
    assert provenance["versions"]["pycolmap"] == metadata.version("pycolmap")
    assert provenance["images"]["a"]["sha256"] == file_digest(data / LABEL / "a.png")


def test_outputs_share_a_cache(data, tmp_path):
    run(data, tmp_path / "one", settings(), cache=tmp_path / "cache")
    assert work(data, tmp_path / "two", settings(), cache=tmp_path / "cache") == (0, 0, 0)
    assert contents(tmp_path / "one") == contents(tmp_path / "two")


def scatter(content, rng):
    damaged = bytearray(content)
    for position in rng.sample(range(len(content)), len(content) // 200):
        damaged[position] ^= 0x10
    return damaged


@pytest.mark.parametrize(
    "damage",
    [
        scatter,
        lambda content, rng: content[: rng.randrange(len(content))],
        lambda content, rng: rng.randbytes(len(content)),
        lambda content, rng: b"",
    ],
    ids=["flipped bits", "truncated", "overwritten", "emptied"],
)
def test_a_damaged_cache_is_rebuilt(data, out, unbroken, damage):
    run(data, out, settings())
    rng = random.Random(0)
    for path in sorted((out / ".imc-cache").glob("v1/[!.]*/*")):
        path.write_bytes(damage(path.read_bytes(), rng))
    assert work(data, out, settings())[0] == 5
    assert contents(out) == unbroken
    assert work(data, out, settings()) == (0, 0, 0)


def test_results_lost_during_a_run_are_computed_again(data, out, unbroken, monkeypatch):
    run(data, out, settings())
    original = Cache.read

    def lose_everything_once(cache, key):
        monkeypatch.setattr(Cache, "read", original)
        shutil.rmtree(cache.store.folder)
        return original(cache, key)

    monkeypatch.setattr(Cache, "read", lose_everything_once)
    assert work(data, out, settings()) == (5, 0, 0)
    assert contents(out) == unbroken


def test_files_of_others_are_kept(data, out):
    (out / LABEL).mkdir(parents=True)
    (out / LABEL / "notes.txt").write_text("mine")
    (out / LABEL / "keypoints.h5").write_text("mine")
    with pytest.raises(InputError, match=r"keypoints\.h5 is not from `imc run`"):
        run(data, out, settings())
    (out / LABEL / "keypoints.h5").rename(out / LABEL / "kept.h5")
    run(data, out, settings())
    run(data, out, settings("seed=1"))
    assert {(out / LABEL / name).read_text() for name in ("notes.txt", "kept.h5")} == {"mine"}


def test_anchors_are_counted_and_read_back(data, out, tmp_path, monkeypatch):
    def finder(a, b):
        count = 3 if a.size == b.size else 0
        return Anchors(np.arange(2 * count, dtype=np.int32).reshape(-1, 2), np.ones(count, "f"))

    monkeypatch.setattr("imc_pipeline.stages.anchors.load_anchor_finder", lambda *_: finder)
    (tmp_path / "w.pth").write_bytes(b"anchors")
    write_scene(data, {"e": view(4)[:, :140]})
    config = settings("anchors.method=smfnet", f"anchors.weights={tmp_path / 'w.pth'}")
    summary = run(data, out, config).scenes[0]
    assert summary.pairs_without_anchors == 4

    moved = out.rename(tmp_path / "moved")
    with FinishedScene(moved / LABEL) as finished:
        named = config.anchors.model_copy(update={"weights": "w.pth"})  # Without its folder.
        assert finished.config == config.model_copy(update={"anchors": named})
        assert finished.summary == summary
        assert np.array_equal(finished.features("b").keypoints, read(moved, "keypoints")["b"])
        assert finished.anchors("b", "a").indices.tolist() == [[0, 1], [2, 3], [4, 5]]
        assert finished.anchors("a", "b").indices.tolist() == [[1, 0], [3, 2], [5, 4]]
        assert len(finished.anchors("e", "a")) == 0
        raw = set(map(tuple, finished.raw_matches("e", "a").indices))
        assert set() < set(map(tuple, read(moved, "matches_stereo")["e-a"].T)) <= raw
