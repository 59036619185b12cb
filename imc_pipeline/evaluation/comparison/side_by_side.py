"""Scored submissions side by side, with intervals on their differences."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

from imc_pipeline.challenge.submission import open_submission
from imc_pipeline.config.schema import TASKS, Task
from imc_pipeline.errors import InputError
from imc_pipeline.evaluation.benchmark.scores import Evaluation, SceneScores
from imc_pipeline.evaluation.columns import Columns, columns_of, groups_of, mean_columns
from imc_pipeline.evaluation.comparison.bootstrap import can_resample, interval, resampled_maa
from imc_pipeline.provenance.record import read_provenance


@dataclass(frozen=True, eq=False)
class Entry:
    """One scored submission."""

    name: str
    family: str
    """Entries that differ only in their keypoint budget share this."""
    results: Path
    evaluation: Evaluation
    costs: dict[str, Columns]
    """By scene: the workers' seconds, if `imc run` recorded them, and the h5 files' megabytes."""

    @classmethod
    def of(cls, name: str, family: str, results: Path, evaluation: Evaluation) -> Self:
        costs: dict[str, Columns] = {}
        with open_submission(results) as submission:
            for label, folder in submission.find([s.scene for s in evaluation.scenes]).items():
                files = [f for n, f in submission.files.items() if n.match(f"{folder}/*.h5")]
                size = sum(f.stat().st_size if isinstance(f, Path) else f.file_size for f in files)
                costs[label] = {"Seconds": _seconds(results / folder), "MB": size / 1e6}
        return cls(name, family, results, evaluation, costs)

    def columns(self, scores: SceneScores, task: Task) -> Columns:
        """One of its scenes' measures, with their costs."""
        costs = {"Keypoints": scores.keypoints} | self.costs[scores.scene.label]
        return columns_of(scores, task) | costs


@dataclass(frozen=True)
class Line:
    """One entry's result for one task, on a scene or a mean over scenes."""

    task: Task
    scope: str
    entry: str
    columns: Columns
    interval: tuple[float, float]
    """The 95% interval of mAA@10."""
    gain: float | None = None
    """In mAA@10, over the first entry."""
    gain_interval: tuple[float, float] | None = None
    has_intervals: bool = True
    """False where they mean nothing, since a single pair or bag was resampled."""

    @property
    def significant(self) -> bool:
        """Whether the paired interval of the gain leaves out zero."""
        low, high = self.gain_interval or (0, 0)
        return self.has_intervals and low * high > 0


@dataclass(frozen=True, eq=False)
class Comparison:
    entries: list[Entry]

    @cached_property
    def labels(self) -> list[str]:
        """The scenes that every entry has. Only these are compared."""
        return [s for s in self.entries[0].costs if all(s in e.costs for e in self.entries)]

    @cached_property
    def tasks(self) -> list[Task]:
        """Those that were scored."""
        return [task for task in TASKS if self.scenes(self.entries[0], task)]

    def scenes(self, entry: Entry, task: Task) -> list[SceneScores]:
        scenes = entry.evaluation.scenes
        return [s for s in scenes if s.scene.label in self.labels and s.maa(task) is not None]

    @cached_property
    def lines(self) -> list[Line]:
        lines = []
        for task in TASKS:
            groups = [groups_of(self.scenes(entry, task)) for entry in self.entries]
            for scope in (scope for scope, scenes in groups[0].items() if scenes):
                lines += self._lines(task, scope, [group[scope] for group in groups])
        return lines

    def _lines(self, task: Task, scope: str, scenes: list[list[SceneScores]]) -> list[Line]:
        draws = [resampled_maa(own, task) for own in scenes]
        varies = can_resample(scenes[0], task)
        lines: list[Line] = []
        for entry, own, drawn in zip(self.entries, scenes, draws, strict=True):
            columns = mean_columns([entry.columns(scores, task) for scores in own])
            gain = gain_interval = None
            if lines:
                gain = (columns["mAA@10"] or 0) - (lines[0].columns["mAA@10"] or 0)
                gain_interval = interval(drawn - draws[0])
            lines.append(
                Line(task, scope, entry.name, columns, interval(drawn), gain, gain_interval, varies)
            )
        return lines


def _seconds(folder: Path) -> float | None:
    with suppress(InputError):  # Only a run of ours has a provenance to read.
        if summary := read_provenance(folder).summary:
            return sum(summary.seconds.values())
    return None
