"""Kaggle's score, on tables whose right score is known."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import imc_pipeline as imc
from imc_pipeline.challenge.pose_table import UNPLACED, Placed, write_poses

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
