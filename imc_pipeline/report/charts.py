"""Plots of scores, sized for a paper's column. Scores run from 0 to 1, with 95% intervals."""

import io
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from imc_pipeline.config.schema import TASKS, Task
from imc_pipeline.engine.executor import call_with_zlib
from imc_pipeline.evaluation.benchmark.scores import StereoScores
from imc_pipeline.evaluation.columns import shown_columns, shown_groups
from imc_pipeline.evaluation.comparison.intervals import (
    MAA_THRESHOLDS,
    Estimate,
    Sample,
    estimate,
    mean_over_scenes,
)
from imc_pipeline.evaluation.comparison.side_by_side import BOTH, Comparison, Entry, Measure
from imc_pipeline.evaluation.comparison.tune import Trial, Tuning

CHART_NAMES = ("gains", *(f"{task}-accuracy" for task in TASKS), "keypoints", "time")
"""Every chart that `score_charts` can draw."""

_COLUMN, _HEIGHT = 3.3, 2.3
"""In inches: the column of a two-column paper."""
_STYLE: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "legend.fontsize": 7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "0.9",
    "pdf.fonttype": 42,  # Publishers refuse the default, Type 3.
    "text.parse_math": False,
}
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_MARKERS = "osD^vP"
"""Okabe and Ito's colours for colour-blind readers, and markers for a print in grey."""
_MOST_NAMES = 25
"""A pair matrix names its images only up to this many."""
_SAME_COST = 1.1
"""Costs within this factor give a chart nothing to show."""
_LEAST_GAIN_AXIS = 0.05
"""The axis of gains spans at least so much on either side, lest a trifle look large."""
_LABEL_WIDTH = 24
"""In letters. A longer name takes several lines."""


@dataclass(frozen=True)
class Chart:
    name: str
    """A part of its file's name."""
    caption: str
    png: bytes
    pdf: bytes


@matplotlib.rc_context(_STYLE)
def score_charts(comparison: Comparison) -> list[Chart]:
    if not comparison.tasks:
        return []
    gains = [_gains(comparison)] if len(comparison.entries) > 1 else []
    curves = [_accuracy_curves(comparison, task) for task in comparison.tasks]
    return [*gains, *curves, *_scores_against_costs(comparison)]


@matplotlib.rc_context(_STYLE)
def tuning_curves(tuning: Tuning) -> Chart:
    settings = dict.fromkeys(trial.setting for trial in tuning.trials)
    figure, panels = _figure(max(len(settings), 1))
    for axes, setting in zip(panels, settings, strict=False):
        curves: dict[tuple[str, Task], list[Trial]] = {}
        for trial in (trial for trial in tuning.trials if trial.setting == setting):
            curves.setdefault((trial.dataset, trial.task), []).append(trial)
        for number, (target, trials) in enumerate(curves.items()):
            x, y, *ends = np.array([(t.value, t.maa, t.low, t.high) for t in trials], float).T
            axes.errorbar(x, y, np.abs(ends - y), label=_label(" ".join(target)), **_look(number))
            chosen = x == getattr(tuning.config.verification(*target), setting)
            axes.plot(x[chosen], y[chosen], "o", markersize=9, color="0.2", fillstyle="none")
        axes.set(xlabel=setting, ylabel="mAA@10°", ylim=(0, 1))
    return _chart("tuning", "The chosen values are circled.", figure)


@matplotlib.rc_context(_STYLE)
def pair_matrix(names: list[str], stereo: StereoScores) -> bytes:
    """The pose error and the matches of every scored pair, as a PNG."""
    index = {name: number for number, name in enumerate(names)}
    values = np.full((2, len(names), len(names)), np.nan)
    for (a, b), score in stereo.pairs.items():
        both = np.clip(np.degrees(max(score.error)), 0.1, 30), score.matches
        values[:, index[a], index[b]] = values[:, index[b], index[a]] = both
    figure, (errors, counts) = _figure(2, 4.2, 5.4)
    figure.colorbar(errors.imshow(values[0], cmap="RdYlGn_r", norm=LogNorm(0.1, 30)))
    figure.colorbar(counts.imshow(values[1], cmap="viridis", vmin=0))
    for axes, title in ((errors, "Pose error, degrees"), (counts, "Inliers")):
        axes.set(title=title, xticks=[], yticks=[])
    if len(names) <= _MOST_NAMES:
        errors.set_yticks(range(len(names)), names, fontsize=7)
    return call_with_zlib(partial(_saved, figure, ["png"], 100))[0]


def _gains(comparison: Comparison) -> Chart:
    """A forest plot: a row for each scene and mean, or with one scene, for each task."""
    first, *others = comparison.entries
    measure, labels = comparison.headline
    rows: dict[str, tuple[Measure, list[str]]] = {}
    if len(labels) == 1 and measure == BOTH:
        rows = {task.title(): (task, labels) for task in TASKS} | {"Mean": (BOTH, labels)}
        unit = "mAA@10°"
    else:
        for scope, scenes in shown_groups(comparison.scenes(first, measure)).items():
            rows[scope] = measure, [scores.scene.label for scores in scenes]
        unit = _unit(measure)
    figure, (axes,) = _figure(1, 0.7 + len(rows) * (0.15 + 0.1 * len(others)))
    reach = _LEAST_GAIN_AXIS
    for number, entry in enumerate(others, 1):
        gains = [comparison.estimate(entry, *row, over=first) for row in rows.values()]
        x, bars = _with_bars(gains, -1)
        y = np.arange(len(rows)) + 0.7 * ((number - 0.5) / len(others) - 0.5)
        axes.errorbar(x, y, xerr=bars, label=_label(entry.name), linestyle="none", **_look(number))
        reach = max(reach, np.nanmax(np.abs([x, x - bars[0], x + bars[1]])))
    axes.axvline(0, color="0.2", linewidth=0.8)
    axes.set_yticks(range(len(rows)), list(map(_label, rows)))
    axes.set(xlim=(-1.1 * reach, 1.1 * reach), ylim=(len(rows) - 0.5, -0.5))
    axes.set_xlabel(f"Gain in {unit}\nover {_label(first.name)}")
    return _chart("gains", "A gain whose 95% interval crosses zero may be chance.", figure)


def _accuracy_curves(comparison: Comparison, task: Task) -> Chart:
    figure, (axes,) = _figure(1)
    for number, entry in enumerate(comparison.entries):
        scenes = comparison.scenes(entry, task)
        accuracies = [
            mean_over_scenes([estimate(Sample.of_scene(s, task, [threshold])) for s in scenes])
            for threshold in MAA_THRESHOLDS
        ]
        # Side by side, so that no bar hides another.
        x = np.add(MAA_THRESHOLDS, 0.3 * ((number + 0.5) / len(comparison.entries) - 0.5))
        axes.errorbar(x, *_with_bars(accuracies, 0), label=_label(entry.name), **_look(number))
    axes.set(xlabel="Pose error threshold (°)", xticks=MAA_THRESHOLDS)
    axes.set(ylabel=f"{task.title()} accuracy", ylim=(0, 1))
    caption = f"The share of {task} poses within each error, with 95% intervals."
    return _chart(f"{task}-accuracy", caption, figure)


def _scores_against_costs(comparison: Comparison) -> Iterator[Chart]:
    """A line for each family of entries, unless they all cost about the same."""
    measure, labels = comparison.headline
    clock = next((entry.clock for entry in comparison.entries if entry.clock), "")
    timed = [entry for entry in comparison.entries if entry.clock == clock]
    for name, column, title, entries in (
        ("keypoints", "Keypoints", "Keypoints per image", comparison.entries),
        ("time", "Seconds", f"{clock[:1].upper()}{clock[1:]} per scene (s)", timed),
    ):
        costs: dict[Entry, float] = {}
        for entry in entries:
            rows = [entry.columns(scores, measure) for scores in comparison.scenes(entry, measure)]
            if (cost := shown_columns(rows)[column]) is not None:
                costs[entry] = cost
        if not costs or max(costs.values()) <= _SAME_COST * min(costs.values()):
            continue
        figure, (axes,) = _figure(1)
        for number, family in enumerate(dict.fromkeys(entry.family for entry in costs)):
            own = sorted((e for e in costs if e.family == family), key=costs.__getitem__)
            scores = [comparison.estimate(entry, measure, labels) for entry in own]
            label = _label(family if len(own) > 1 else own[0].name)
            x = [costs[entry] for entry in own]
            axes.errorbar(x, *_with_bars(scores, 0), label=label, **_look(number))
        axes.set(xlabel=title, xlim=(0, 1.08 * max(costs.values())), ylim=(0, 1))
        axes.set_ylabel(_unit(measure))
        yield _chart(name, f"The score against {name}, with 95% intervals.", figure)


def _unit(measure: Measure) -> str:
    return f"mAA@10° ({'both tasks' if measure == BOTH else measure})"


def _with_bars(estimates: Sequence[Estimate], least: float) -> tuple[np.ndarray, np.ndarray]:
    """The (N,) values, and the (2, N) lengths of their bars, which are NaN without an interval."""
    values = np.array([e.value for e in estimates])
    ends = [e.interval(least) if e.has_interval else (np.nan, np.nan) for e in estimates]
    return values, np.abs(np.transpose(ends) - values)


def _look(number: int) -> dict[str, Any]:
    colour, marker = _COLOURS[number % len(_COLOURS)], _MARKERS[number % len(_MARKERS)]
    lines = {"linewidth": 1.1, "elinewidth": 0.7, "capsize": 1.5, "capthick": 0.7}
    return {"color": colour, "marker": marker, "markersize": 3, "clip_on": False, **lines}


def _label(text: str) -> str:
    return textwrap.fill(text, _LABEL_WIDTH)


def _figure(
    panels: int, height: float = _HEIGHT, width: float = _COLUMN
) -> tuple[Figure, list[Axes]]:
    """Sizes are in inches, and `width` is that of each panel."""
    figure = Figure(figsize=(width * panels, height), layout="constrained")
    return figure, list(figure.subplots(1, panels, squeeze=False)[0])


def _chart(name: str, caption: str, figure: Figure) -> Chart:
    """The figure grows by a legend below the axes, where it hides no point."""
    for axes in figure.axes:
        axes.grid()
    # The names are passed, since Matplotlib would leave out any that starts with an underscore.
    series: list[Any] = figure.axes[0].containers
    names = [str(one.get_label()) for one in series]
    figure.legend(series, names, loc="outside lower center", ncols=2, frameon=False)
    lines = sum(name.count("\n") + 1 for name in names)
    figure.set_figheight(figure.get_figheight() + 0.14 * ((lines + 1) // 2))
    return Chart(name, caption, *call_with_zlib(partial(_saved, figure, ["png", "pdf"], 250)))


@matplotlib.rc_context(_STYLE)
def _saved(figure: Figure, kinds: Sequence[str], dpi: int) -> list[bytes]:
    files = [io.BytesIO() for _ in kinds]
    # A name may have letters that the font lacks.
    with warnings.catch_warnings(action="ignore"):
        for file, kind in zip(files, kinds, strict=True):
            # Without a date, the same scores give the same file.
            figure.savefig(file, format=kind, dpi=dpi, metadata={"CreationDate": None})
    return [file.getvalue() for file in files]
