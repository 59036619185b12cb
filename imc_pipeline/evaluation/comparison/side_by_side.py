"""Scored submissions side by side, with intervals on their differences."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Final, Literal, Self

from imc_pipeline.challenge.submission import open_submission
from imc_pipeline.config.schema import TASKS, Task
from imc_pipeline.errors import InputError
from imc_pipeline.evaluation.benchmark.scores import Evaluation, SceneScores, mean_of
from imc_pipeline.evaluation.columns import Columns, columns_of, groups_of, mean_columns
from imc_pipeline.evaluation.comparison.intervals import (
    Estimate,
    Sample,
    estimate,
    mean_of_tasks,
    mean_over_scenes,
)
from imc_pipeline.provenance.record import Provenance, read_provenance

BOTH: Final = "both"
Measure = Task | Literal["both"]
"""The mAA@10 of a task, or the mean of both."""
PROCESSOR_TIME = "processor time"
_WALL_TIME_RELEASES = ("0.2.", "0.3.", "0.4.")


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
    clock: str = PROCESSOR_TIME
    """What the seconds are. Those of different clocks cannot be compared."""

    @classmethod
    def of(cls, name: str, family: str, results: Path, evaluation: Evaluation) -> Self:
        costs: dict[str, Columns] = {}
        clocks = set()
        with open_submission(results) as submission:
            for label, folder in submission.find([s.scene for s in evaluation.scenes]).items():
                files = [f for n, f in submission.files.items() if n.match(f"{folder}/*.h5")]
                size = sum(f.stat().st_size if isinstance(f, Path) else f.file_size for f in files)
                costs[label] = {"Seconds": None, "MB": size / 1e6}
                with suppress(InputError):  # Only a run of ours has a provenance to read.
                    record = read_provenance(results / folder)
                    # The time that went into imported features or matches is not known.
                    if record.summary and not any(source.imported for source in record.sources):
                        costs[label]["Seconds"] = sum(record.summary.seconds.values())
                        clocks.add(_clock(record))
        return cls(name, family, results, evaluation, costs, " and ".join(sorted(clocks)))

    def columns(self, scores: SceneScores, measure: Measure) -> Columns:
        """One of its scenes' measures, with their costs."""
        costs = {"Keypoints": scores.keypoints} | self.costs[scores.scene.label]
        if measure == BOTH:
            return {"mAA@10": mean_of(map(scores.maa, TASKS))} | costs
        return columns_of(scores, measure) | costs


@dataclass(frozen=True)
class Line:
    """One entry's result in one task or in both, on a scene or a mean over scenes."""

    task: Measure
    scope: str
    entry: str
    columns: Columns
    interval: tuple[float, float]
    """The 95% interval of mAA@10."""
    gain: float | None = None
    """In mAA@10, over the first entry."""
    gain_interval: tuple[float, float] | None = None
    has_intervals: bool = True
    """False where a scene has too few pairs or bags. Both ends are then the value itself."""

    @property
    def significant(self) -> bool:
        """Whether the paired interval of the gain leaves out zero."""
        low, high = self.gain_interval or (0, 0)
        return self.has_intervals and low * high > 0


@dataclass(frozen=True, eq=False)
class Comparison:
    entries: list[Entry]
    _estimates: dict[tuple, Estimate] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def labels(self) -> list[str]:
        """The scenes that every entry has. Only these are compared."""
        return [s for s in self.entries[0].costs if all(s in e.costs for e in self.entries)]

    @cached_property
    def tasks(self) -> list[Task]:
        """Those that were scored."""
        return [task for task in TASKS if self.scenes(self.entries[0], task)]

    @cached_property
    def headline(self) -> tuple[Measure, list[str]]:
        """What ranks the entries, and on which scenes: both tasks if every scene has both."""
        both = len(self.scenes(self.entries[0], BOTH)) == len(self.labels)
        measure: Measure = BOTH if both else self.tasks[0]
        return measure, [scores.scene.label for scores in self.scenes(self.entries[0], measure)]

    def scenes(
        self, entry: Entry, measure: Measure, labels: Collection[str] | None = None
    ) -> list[SceneScores]:
        """Those that have the measure, of the `labels` or else of all that are compared."""
        return [
            scores
            for scores in entry.evaluation.scenes
            if scores.scene.label in (self.labels if labels is None else labels)
            and all(scores.maa(task) is not None for task in _tasks_of(measure))
        ]

    def estimate(
        self, entry: Entry, measure: Measure, labels: Sequence[str], over: Entry | None = None
    ) -> Estimate:
        """The entry's mean score on these scenes, or its gain `over` another entry."""
        by_scene = [
            [self._scene_estimate(entry, task, label, over) for task in _tasks_of(measure)]
            for label in labels
        ]
        return mean_over_scenes([mean_of_tasks(*e) if measure == BOTH else e[0] for e in by_scene])

    @cached_property
    def lines(self) -> list[Line]:
        """Of each task."""
        return [line for task in TASKS for line in self.lines_of(task)]

    def lines_of(self, measure: Measure) -> list[Line]:
        """For each scene and each mean over scenes, a line for each entry."""
        return [
            self.line(entry, measure, scope, [scores.scene.label for scores in scenes])
            for scope, scenes in groups_of(self.scenes(self.entries[0], measure)).items()
            if scenes
            for entry in self.entries
        ]

    def line(self, entry: Entry, measure: Measure, scope: str, labels: Sequence[str]) -> Line:
        def ends(found: Estimate, least: float) -> tuple[float, float]:
            return found.interval(least) if found.has_interval else (found.value, found.value)

        rows = [entry.columns(scores, measure) for scores in self.scenes(entry, measure, labels)]
        score, gain, gain_interval = self.estimate(entry, measure, labels), None, None
        if entry is not self.entries[0]:
            found = self.estimate(entry, measure, labels, over=self.entries[0])
            gain, gain_interval = found.value, ends(found, -1.0)
        intervals = ends(score, 0.0), gain, gain_interval, score.has_interval
        return Line(measure, scope, entry.name, mean_columns(rows), *intervals)

    def _scene_estimate(self, entry: Entry, task: Task, label: str, over: Entry | None) -> Estimate:
        def sample(of: Entry) -> Sample:
            return Sample.of_scene(self.scenes(of, task, [label])[0], task)

        if (key := (entry, task, label, over)) not in self._estimates:
            self._estimates[key] = estimate(sample(entry) - sample(over) if over else sample(entry))
        return self._estimates[key]


def _tasks_of(measure: Measure) -> Sequence[Task]:
    return TASKS if measure == BOTH else (measure,)


def _clock(record: Provenance) -> str:
    if record.device != "cpu":
        return "wall time with a GPU"
    by_wall = record.versions.get("imc-pipeline", "").startswith(_WALL_TIME_RELEASES)
    return "wall time" if by_wall else PROCESSOR_TIME
