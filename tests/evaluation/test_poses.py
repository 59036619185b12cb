"""Kaggle's score, on tables whose right score is known."""

from itertools import combinations

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import imc_pipeline as imc
from imc_pipeline.challenge.pose_table import UNPLACED, Placed, sample_ids, write_poses
from imc_pipeline.evaluation.kaggle import registration

CENTRES = np.random.default_rng(0).normal(size=(16, 3))
SCENES = ["tower"] * 9 + ["gate"] * 6 + ["outliers"]


def table(path, clusters, centres):
    placed = (
        Placed(name, np.eye(3), -centre) for name, centre in zip(clusters, centres, strict=True)
    )
    poses = {
        ("a,b", f"{n}.png"): one if one.cluster != "outliers" else UNPLACED
        for n, one in enumerate(placed)
    }
    write_poses(path, poses, None)
    return path


@pytest.fixture
def labels(tmp_path):
    rows = "".join(f'"a,b",{scene},0.001;0.002;0.01;0.5\n' for scene in ("tower", "gate"))
    (tmp_path / "train_thresholds.csv").write_text("dataset,scene,thresholds\n" + rows)
    return table(tmp_path / "train_labels.csv", SCENES, CENTRES)


def score(labels, clusters, centres):
    found = imc.evaluate_poses(labels, table(labels.with_name("found.csv"), clusters, centres))
    return found.datasets["a,b"].maa, found.datasets["a,b"].clusterness, found.score


def test_a_similarity_costs_nothing_but_a_mirror_does(labels):
    assert score(labels, SCENES, 3 * Rotation.from_rotvec([1, 2, 0]).apply(CENTRES) + 5) == (
        1,
        1,
        1,
    )
    assert score(labels, SCENES, -CENTRES)[0] < 0.5


def test_a_camera_counts_at_the_thresholds_that_it_meets(labels):
    moved = CENTRES.copy()
    moved[0] += 0.1
    moved[1] = np.nan
    assert score(labels, SCENES, moved)[:2] == ((9 - 0.5 - 1) / 9, 1)


def test_one_cluster_for_all_loses_clusterness(labels):
    assert score(labels, ["all"] * 16, CENTRES) == pytest.approx((1, 15 / 32, 30 / 47))
    assert score(labels, ["outliers"] * 16, CENTRES) == (0, 0, 0)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda lines: lines[:-1], "lacks 'a,b/15.png'"),
        (lambda lines: [*lines, lines[1]], "line 18: '0.png' of 'a,b' is listed twice"),
        (lambda lines: [lines[0].replace("scene", "cluster"), *lines[1:]], "column 'scene'"),
        (lambda lines: [*lines[:-1], lines[-1][:-4]], "line 17: expected 3 numbers, not 2"),
    ],
)
def test_a_faulty_table_is_refused(labels, tmp_path, change, cause):
    (tmp_path / "found.csv").write_text("\n".join(change(labels.read_text().splitlines())))
    with pytest.raises(imc.InputError, match=cause):
        imc.evaluate_poses(labels, tmp_path / "found.csv")


def test_a_table_must_hold_every_dataset_that_is_scored(labels):
    path, found = labels.with_name("train_thresholds.csv"), labels.with_name("found.csv")
    path.write_text(path.read_text().replace('"a,b"', "lake"))
    found.write_text(labels.read_text().replace('"a,b"', "lake"))
    labels.write_text(labels.read_text() + found.read_text().partition("\n")[2])
    with pytest.raises(imc.InputError, match=r"lacks the dataset\(s\) 'a,b'"):
        imc.evaluate_poses(labels, found)
    with pytest.raises(imc.InputError, match="did you mean lake"):
        imc.evaluate_poses(labels, found, scenes="lakes")
    assert imc.evaluate_poses(labels, found, scenes="lake").score == 1


def test_the_order_of_the_thresholds_does_not_matter(labels):
    moved = CENTRES + 0.1 * np.eye(16, 3)
    ascending, path = score(labels, SCENES, moved), labels.with_name("train_thresholds.csv")
    path.write_text(path.read_text().replace("0.001;0.002;0.01;0.5", "0.5;0.01;0.002;0.001"))
    assert score(labels, SCENES, moved) == ascending and ascending[0] == (9 - 1.5) / 9


def test_a_threshold_of_zero_registers_nothing(labels):
    path = labels.with_name("train_thresholds.csv")
    path.write_text(path.read_text().replace("0.001;0.002;0.01;", "0;0;0;"))
    assert score(labels, SCENES, CENTRES)[0] == 0.5


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("thresholds", "0.5", "nan", "line 2: thresholds are finite"),
        ("thresholds", "0.5", "-0.5", "line 2: thresholds are finite"),
        ("thresholds", "0.5", "inf", "line 2: thresholds are finite"),
        ("thresholds", "gate", "tower", "line 3: 'tower' of 'a,b' is listed twice"),
        ("labels", "1.000000000", "nan", "0.png is in a scene, but has no finite pose"),
    ],
)
def test_faulty_labels_and_thresholds_are_refused(labels, name, old, new, cause):
    path = labels.with_name(f"train_{name}.csv")
    path.write_text(path.read_text().replace(old, new, 1))
    with pytest.raises(imc.InputError, match=cause):
        score(labels, SCENES, CENTRES)


def test_a_pose_that_is_partly_nan_is_named(labels, caplog):
    moved = CENTRES.copy()
    moved[4, 0] = np.inf
    assert score(labels, SCENES, moved)[0] == 8 / 9
    assert "'a,b/4.png'" in caplog.text


def test_spaces_and_decomposed_accents_split_no_cluster(labels, tmp_path):
    names = ["café", "cafe\u0301", "café "] * 3 + SCENES[9:]
    assert score(labels, names, CENTRES) == (1, 1, 1)
    with pytest.raises(imc.InputError, match="line 2: the scene is empty"):
        score(labels, ["", *SCENES[1:]], CENTRES)

    (sample := tmp_path / "sample.csv").write_text("image_id,dataset,image\n7,set ,é.png", "utf-8")
    poses = {("set", "e\u0301.png"): Placed("cluster0", np.eye(3), np.zeros(3))}
    write_poses(tmp_path / "table.csv", poses, sample_ids(sample, poses))
    assert "\n7,set,cluster0,é.png," in (tmp_path / "table.csv").read_text("utf-8")


def noisy_scene(count, seed):
    random = np.random.default_rng(seed)
    true = random.normal(size=(count, 3))
    noise = random.normal(size=(count, 3)) * random.lognormal(-3.5, 1.5, (count, 1))
    return 40 * Rotation.random(None, random).apply(true + noise) + 900, true


@pytest.mark.parametrize("seed", range(3))
def test_the_counts_are_those_of_one_fit_after_another(seed):
    found, true = noisy_scene(12, seed)
    thresholds, best = np.array([0.01, 0.03, 0.1, 0.5]), np.zeros(4, int)

    def errors(chosen):
        source, target = (points - points[chosen].mean(axis=0) for points in (found, true))
        rotation = Rotation.align_vectors(target[chosen], source[chosen])[0]
        scale = np.linalg.norm(target[chosen]) / np.linalg.norm(source[chosen])
        return np.linalg.norm(scale * rotation.apply(source) - target, axis=1)

    for triplet in combinations(range(12), 3):
        for inliers in errors(list(triplet)) < thresholds[:, None]:
            if inliers.sum() > 2:
                best = np.maximum(best, (errors(inliers) < thresholds[:, None]).sum(axis=1))
    assert registration.most_registered(found, true, thresholds).counts.tolist() == best.tolist()


def test_a_large_scene_is_searched_and_says_so(labels, monkeypatch, caplog):
    scene = *noisy_scene(50, 0), np.array([0.02, 0.05, 0.1, 0.5])
    every = registration.most_registered(*scene)
    monkeypatch.setattr(registration, "EXHAUSTIVE", 8)
    monkeypatch.setattr(registration, "SAMPLED", 100)
    searched = registration.most_registered(*scene)
    assert every.exact and not searched.exact
    assert searched.counts.tolist() == every.counts.tolist()
    assert score(labels, SCENES, CENTRES)[0] == 1 and not caplog.text
    score(labels, SCENES, CENTRES + np.eye(16, 3))
    assert "a,b/tower" in caplog.text and "lower bound" in caplog.text
