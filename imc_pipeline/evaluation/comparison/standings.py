"""Both tasks in one table, as on the challenge's leaderboard."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from imc_pipeline.challenge.published import PUBLISHED, whole_test_set
from imc_pipeline.config.schema import TASKS
from imc_pipeline.evaluation.columns import Columns, shown_columns, shown_groups
from imc_pipeline.evaluation.comparison.side_by_side import Comparison, Entry


@dataclass(frozen=True)
class Standing:
    """One entry's mAA@10 in each task, and their mean, over some scenes."""

    scope: str
    name: str
    columns: Columns
    entry: Entry | None = None
    """None if the scores were not measured here."""
    labels: Sequence[str] = ()
    """The scenes that the entry was measured on."""
    source: str | None = None
    """Where the scores were published."""


def standings(comparison: Comparison) -> list[Standing]:
    """For each dataset and for all scenes. Published entries join a dataset's whole test set."""
    first = comparison.entries[0].evaluation
    compared = [scores for scores in first.scenes if scores.scene.label in comparison.labels]
    scenes = [scores.scene for scores in compared]
    datasets = [scene.dataset for scene in scenes]
    found: list[Standing] = []
    tested = []
    for dataset in dict.fromkeys(datasets):
        if labels := [scene.label for scene in whole_test_set(dataset, scenes)]:
            scope = f"Test scenes of {dataset}"
            found += [*measured(comparison, scope, labels), *_published(scope, dataset)]
            tested.append(labels)
    for scope, members in shown_groups(compared).items():
        labels = [scores.scene.label for scores in members]
        covers_a_dataset = len(members) >= datasets.count(members[0].scene.dataset)
        if covers_a_dataset and labels not in tested:
            found += measured(comparison, scope, labels)
    return found


def measured(comparison: Comparison, scope: str, labels: list[str]) -> Iterator[Standing]:
    for entry in comparison.entries:
        rows = [
            _columns(scores.keypoints, *(scores.maa(task) for task in TASKS))
            for scores in entry.evaluation.scenes
            if scores.scene.label in labels
        ]
        yield Standing(scope, entry.name, shown_columns(rows), entry, labels)


def _published(scope: str, dataset: str) -> Iterator[Standing]:
    for entry in (entry for entry in PUBLISHED if dataset in entry.scores):
        columns = _columns(entry.keypoints, *entry.scores[dataset])
        yield Standing(scope, entry.name, columns, source=entry.source)


def _columns(keypoints: float, stereo: float | None, multiview: float | None) -> Columns:
    both = None if stereo is None or multiview is None else (stereo + multiview) / 2
    return {"Keypoints": keypoints, "Stereo": stereo, "Multiview": multiview, "Mean of both": both}
