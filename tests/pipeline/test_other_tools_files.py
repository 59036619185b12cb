"""`--from` on files as hloc and OpenCV programs really leave them."""

import h5py
import numpy as np
import pytest
from exact_scenes import POINTS, SIZE, change_array, rewrite
from tiny_runs import packed, points, read, right_matches, settings, view, write_scene

from imc_pipeline import InputError, load_config, run, tune
from imc_pipeline.photos.in_memory import as_photo
from imc_pipeline.photos.scenes import Scene
from imc_pipeline.pipeline import inputs, outputs
from imc_pipeline.pipeline.in_process import InProcess
from imc_pipeline.records import Features, Matches
from imc_pipeline.stages.join import Joined

pytestmark = pytest.mark.usefixtures("inline")


def write_hloc(exact, pairs, features="feats.h5", matches="feats_matches.h5", start=""):
    """The exact scene's keypoints and some of its pairs, in hloc's layout."""
    (folder := exact.data.parent / "hloc").mkdir(exist_ok=True)
    with h5py.File(folder / features, "w") as file:
        for image, keypoints in exact.keypoints.items():
            file[f"{start}{image}.png/keypoints"] = keypoints
    with h5py.File(folder / matches, "w") as file:
        for key in pairs:
            in_a, in_b = read(exact.out, "matches_stereo")[key]
            names = (f"{start}{image}.png".replace("/", "-") for image in key.split("-"))
            file["/".join(names) + "/matches0"] = in_b[in_a.argsort()]
    return folder


@pytest.fixture
def new(tmp_path):
    return tmp_path / "new"


@pytest.mark.parametrize("scores", [None, 0.0])
def test_features_without_scores_are_cut_to_the_salient_ones(scores, tmp_path, out):
    data = write_scene(tmp_path / "data", {"a": view(0), "c": view(2)})
    stages = InProcess(settings().with_keypoints(1000))
    with h5py.File(tmp_path / "feats.h5", "w") as file:
        for name, position in {"a.png": 0, "c.png": 2}.items():
            found = stages.extract(as_photo(view(position)))
            found = found.take(found.keypoints[:, 0].argsort())  # As OpenCV sorts them.
            file[f"{name}/keypoints"] = found.keypoints
            file[f"{name}/descriptors"] = found.descriptors.T
            if scores is not None:
                file[f"{name}/scores"] = np.full(len(found), scores)
    budget = len(found) // 3
    run(data, out, settings().with_keypoints(budget), from_=tmp_path / "feats.h5")
    in_c, in_a = points(out, task="multiview")
    # A random third of each photo's keypoints would share a third of the budget at most.
    assert right_matches(in_c, in_a) > budget / 2 and np.ptp(in_a[:, 0]) > 120


def test_equally_useful_matches_are_kept_all_over_the_image():
    keypoints = np.column_stack([np.arange(900), np.zeros(900)]).astype(np.float32)
    features = Features(keypoints, keypoints[:, :0], np.ones(900), (900, 1))
    matches = Matches(np.arange(900).repeat(2).reshape(-1, 2), np.ones(900, np.float32))
    joined = Joined("ab", [("b", "a")], lambda _: [features], lambda _: [matches], 300)
    assert len(joined.matches(("b", "a"))) == 300
    assert np.histogram(joined.features("a").keypoints[:, 0], 3, (0, 900))[0].min() > 75


def test_the_files_keep_their_keypoints_unless_a_budget_is_given(exact, new, tmp_path):
    more = np.random.default_rng(0).uniform(0, SIZE, (4096 - POINTS, 2))
    rewrite(exact.results / "keypoints.h5", lambda own: {k: [*v, *more] for k, v in own.items()})
    for name in ("descriptors", "scores"):
        (exact.results / f"{name}.h5").unlink()
    options = {"thresholds": [], "match_thresholds": [], "task": "stereo"}
    tune(exact.data, tmp_path / "tuned", from_=exact.out, **options)
    tuned = load_config(file=tmp_path / "tuned/tuned.toml")
    for config, count in (None, 4096), (tuned, 4096), (load_config(keypoints=2048), 2048):
        assert run(exact.data, new, config, from_=exact.out).scenes[0].keypoints == count


@pytest.mark.parametrize(("scale", "fault"), [(2, "outside the image"), (0.5, "the top left")])
def test_keypoints_of_resized_photos_are_refused(exact, new, scale, fault):
    rewrite(exact.results / "keypoints.h5", lambda own: {k: v * scale for k, v in own.items()})
    with pytest.raises(InputError, match=fault):
        run(exact.data, new, from_=exact.out)
    assert not list(new.rglob("*.h5"))


def test_a_keypoint_just_outside_is_taken(exact, new):
    change_array(exact.results / "keypoints.h5", "a", lambda own: [(-4, -4), *own[1:]])
    assert run(exact.data, new, from_=exact.out).scenes[0].inliers["multiview"] > 100


def test_our_matcher_never_stands_in_for_a_match_file(exact, new):
    hloc = write_hloc(exact, [])
    for given in (hloc, hloc / "feats_matches.h5"):
        with pytest.raises(InputError, match=r"feats_matches\.h5 has no pair"):
            run(exact.data, new, from_=given)
    (exact.results / "matches_multiview.h5").unlink()
    rewrite(exact.results / "matches_stereo.h5", lambda _: {})
    with pytest.raises(InputError, match="has no pair"):
        run(exact.data, new, from_=exact.out)
    (exact.results / "matches_stereo.h5").rename(exact.results / "matches-nn.h5")
    with pytest.raises(InputError, match=r"matches-nn\.h5 is not named as"):
        run(exact.data, new, from_=exact.out)


def test_keys_that_name_no_pair_are_refused(exact, new):
    hloc = write_hloc(exact, ["b-a", "c-b"])
    with h5py.File(hloc / "feats_matches.h5", "a") as file:
        file.move("c.png/b.png", "c.png/b.jpg")
    with pytest.raises(InputError, match=r"'c\.png/b\.jpg', which is no pair"):
        run(exact.data, new, from_=hloc)
    rewrite(exact.results / "matches_stereo.h5", lambda own: own | {"c_a": own["c-a"]})
    with pytest.raises(InputError, match="has 'c_a'"):
        run(exact.data, new, from_=exact.out)


def test_only_the_files_pairs_are_worked_on_and_an_entry_has_all(exact, new, monkeypatch, caplog):
    hloc = write_hloc(exact, ["b-a", "c-b"])
    with monkeypatch.context() as patch:
        patch.setattr(inputs, "MAX_PAIRS", 2)
        patch.setattr(outputs, "WRITTEN_WHOLE", 3)
        patch.delattr(Scene, "pairs")
        assert run(exact.data, new, from_=hloc).scenes[0].pairs == 2
    assert [*read(new, "matches_stereo")] == ["b-a", "c-b"] and "no pair with 'd'" in caplog.text
    packed(exact.data, new)  # Its check refuses an entry that lacks a pair.


@pytest.mark.parametrize("start", ["./", "/home/me/photos/", "./day-1/"])
def test_hloc_s_dense_matches_are_found_under_any_spelling(exact, new, start):
    hloc = write_hloc(exact, ["b-a"], "feats_matches-loftr.h5", "matches-loftr_pairs.h5", start)
    with h5py.File(hloc / "feats-superpoint-n4096-r1024.h5", "w") as file:
        file["a.png/keypoints"] = np.zeros((3, 2))
    with h5py.File(hloc / "global-feats-netvlad.h5", "w") as file:
        file["a.png/global_descriptor"] = np.zeros(8)
    assert run(exact.data, new, from_=hloc).scenes[0].inliers["multiview"] == POINTS
