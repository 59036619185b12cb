"""Scoring a table of clusters and poses, as the challenge of 2025 does."""

import logging
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

import numpy as np

from imc_pipeline.challenge import pose_table
from imc_pipeline.challenge.pose_table import OUTLIERS, Key, Placed
from imc_pipeline.config.explain import suggest
from imc_pipeline.errors import InputError, some
from imc_pipeline.evaluation.kaggle.registration import EXHAUSTIVE, most_registered
from imc_pipeline.photos.selection import Choice

SKIPPED = 2
"""A scene's first thresholds, the tightest, help to find the alignment but are not scored."""
FREE = 3
"""This many cameras of each scene fix its similarity, and so do not count."""

Clusters = dict[str, dict[str, np.ndarray]]
"""The camera centres of each cluster's images."""

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class DatasetScore:
    maa: float
    """The share of cameras that are registered, over the thresholds."""
    clusterness: float
    """The share of the chosen clusters' images that belong to the scenes they stand for."""

    @property
    def score(self) -> float:
        return 2 * self.maa * self.clusterness / (self.maa + self.clusterness or 1)


@dataclass(frozen=True)
class PoseScores:
    datasets: dict[str, DatasetScore]

    @property
    def score(self) -> float:
        """From 0 to 1. Kaggle shows it as a percentage."""
        return fmean(dataset.score for dataset in self.datasets.values())


def evaluate_poses(
    labels: Path | str,
    submission: Path | str,
    *,
    thresholds: Path | str | None = None,
    scenes: Choice = None,
) -> PoseScores:
    """Score a submission.csv against `labels`: train_labels.csv, or the folder that holds it.

    `thresholds` defaults to the train_thresholds.csv beside the labels. The table must hold every
    dataset of the labels, as for Kaggle's scorer, or else those that `scenes` names.
    """
    labels = Path(labels, pose_table.LABELS_NAME) if Path(labels).is_dir() else Path(labels)
    thresholds = Path(thresholds or labels.with_name(pose_table.THRESHOLDS_NAME))
    true, found = pose_table.read_poses(labels), pose_table.read_poses(Path(submission))
    limits = pose_table.read_thresholds(thresholds)
    truth, clusters = _grouped(true), _grouped(found)
    scored = _chosen(list(truth), scenes)
    if lacking := set(scored) - clusters.keys():
        raise InputError(
            f"{submission} lacks the dataset(s) {some(lacking)} of {labels}, so Kaggle would "
            "reject it. To score only some datasets, name them with --scenes"
        )
    if unknown := clusters.keys() - truth.keys():
        log.warning("left out, since %s lacks them: %s", labels, ", ".join(sorted(unknown)))
    for path, lacking_keys in (submission, true.keys() - found), (labels, found.keys() - true):
        if names := ["/".join(key) for key in lacking_keys if key[0] in scored]:
            raise InputError(f"{path} lacks {some(names)}")
    for key in ((d, scene) for d in scored for scene in truth[d] if scene != OUTLIERS):
        if len(limits.get(key, ())) <= SKIPPED:
            raise InputError(f"{thresholds} needs over {SKIPPED} thresholds for {'/'.join(key)}")
    for (dataset, image), placed in true.items():
        if dataset in scored and placed.cluster != OUTLIERS and not placed.is_posed:
            raise InputError(f"{labels}: {dataset}/{image} is in a scene, but has no finite pose")
    if broken := ["/".join(key) for key, placed in found.items() if placed.is_broken]:
        log.warning(
            "%s: a pose that is partly NaN or infinite is none: %s", submission, some(broken)
        )
    return PoseScores({name: _score(name, truth[name], clusters[name], limits) for name in scored})


def _chosen(datasets: list[str], choice: Choice) -> list[str]:
    if not choice:
        return datasets
    names = {word.strip() for word in (choice.split(",") if isinstance(choice, str) else choice)}
    for name in sorted(names - {*datasets}):
        raise InputError(f"--scenes: the labels have no {name!r}: {suggest(name, datasets)}")
    return [name for name in datasets if name in names]


def _grouped(poses: Mapping[Key, Placed]) -> dict[str, Clusters]:
    datasets: dict[str, Clusters] = defaultdict(lambda: defaultdict(dict))
    for (dataset, image), placed in poses.items():
        datasets[dataset][placed.cluster][image] = placed.centre
    return dict(datasets)


def _score(
    dataset: str, scenes: Clusters, clusters: Clusters, limits: Mapping[tuple[str, str], np.ndarray]
) -> DatasetScore:
    """Each scene takes the cluster that has most of its images, and of equals the best posed."""
    offered = [{} if name == OUTLIERS else images for name, images in clusters.items()]
    registered, cameras, shared, claimed = 0.0, 0, 0, 0
    for name, true in scenes.items():
        if name == OUTLIERS:
            continue
        most = max(len(true.keys() & images) for images in offered)
        best = [images for images in offered if len(true.keys() & images) == most]
        label = f"{dataset}/{name}"
        counts = [_registered(label, images, true, limits[dataset, name]) for images in best]
        registered, cameras = registered + max(counts), cameras + len(true) - FREE
        shared, claimed = shared + most, claimed + len(best[int(np.argmax(counts))])
    return DatasetScore(registered / cameras if cameras > 0 else 0.0, shared / (claimed or 1))


def _registered(
    label: str,
    found: Mapping[str, np.ndarray],
    true: Mapping[str, np.ndarray],
    thresholds: np.ndarray,
) -> float:
    centres = np.array([[found[image], true[image]] for image in true if image in found])
    ours, theirs = centres.reshape(-1, 2, 3).swapaxes(0, 1)
    registered = most_registered(ours, theirs, thresholds)
    if not registered.exact:
        log.warning(
            "%s has over %d cameras, too many to try every triplet as Kaggle does: its score comes "
            "from a search, and is a lower bound of Kaggle's",
            label,
            EXHAUSTIVE,
        )
    return float((registered.counts[SKIPPED:] - FREE).clip(min=0).mean())
