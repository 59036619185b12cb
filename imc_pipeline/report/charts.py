"""Plots of scores, each as the bytes of a PNG."""

import io
import textwrap
import warnings
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from imc_pipeline.config.schema import Task
from imc_pipeline.engine.executor import call_with_zlib
from imc_pipeline.evaluation.benchmark.scores import SceneScores, StereoScores
from imc_pipeline.evaluation.comparison.side_by_side import Comparison
from imc_pipeline.evaluation.comparison.tune import Tuning
from imc_pipeline.geometry.pose import accuracies

_MOST_NAMES = 25
"""A pair matrix names its images only up to this many."""
_SAME_COST = 1.1
"""Costs within this factor give a chart nothing to show."""
_WIDE = 6.0
"""In inches. Two such charts fill the page's width."""
_LABEL_WIDTH = 36
"""In letters. A longer name takes several lines."""


def accuracy_curves(comparison: Comparison) -> dict[str, bytes]:
    """A chart for each task, by its caption."""
    charts = {}
    for task in comparison.tasks:
        figure, (axes,) = _figure(1, _height(comparison), _WIDE)
        for entry in comparison.entries:
            curve = np.mean([_curve(s, task) for s in comparison.scenes(entry, task)], axis=0)
            axes.plot(range(1, 11), curve, "o-", markersize=3, label=_plain(entry.name))
        axes.set(xlabel="Error threshold, degrees", ylabel="Share of pairs", title=task.title())
        _finish(axes)
        charts[f"{task.title()} accuracy against the error allowed"] = _png(figure)
    return charts


def score_against(comparison: Comparison, column: str, label: str) -> dict[str, bytes]:
    """mAA@10 with its interval against a cost, as a line for each family of entries.

    There is a chart for each task, by its caption, unless the entries cost about the same.
    """
    charts = {}
    for task in comparison.tasks:
        means = [line for line in comparison.lines if line.task == task][-len(comparison.entries) :]
        families: dict[str, list[tuple[float, ...]]] = {}
        for entry, line in zip(comparison.entries, means, strict=True):
            if (cost := line.columns[column]) is not None:
                score = line.columns["mAA@10"] or 0
                interval = line.interval if line.has_intervals else (np.nan, np.nan)
                families.setdefault(entry.family, []).append((cost, score, *interval))
        costs = [point[0] for points in families.values() for point in points]
        if not costs or max(costs) <= _SAME_COST * min(costs):
            continue
        figure, (axes,) = _figure(1, _height(comparison), _WIDE)
        for family, points in families.items():
            x, y, low, high = np.transpose(sorted(points))
            reach = np.clip([y - low, high - y], 0, None)
            axes.errorbar(x, y, reach, fmt="o-", capsize=3, label=_plain(family))
        axes.set(xlabel=label, ylabel="mAA@10", title=task.title(), xlim=(0, 1.08 * max(costs)))
        _finish(axes)
        charts[f"{task.title()} score against {label.lower()}"] = _png(figure)
    return charts


def pair_matrix(names: list[str], stereo: StereoScores) -> bytes:
    """The pose error and the matches of every scored pair."""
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
        errors.set_yticks(range(len(names)), [_plain(name) for name in names], fontsize=7)
    return _png(figure)


def tuning_curves(tuning: Tuning) -> bytes:
    settings = dict.fromkeys(trial.setting for trial in tuning.trials)
    figure, panels = _figure(max(len(settings), 1), 3.6)
    for axes, setting in zip(panels, settings, strict=False):
        curves: dict[tuple[str, Task], dict[float, float]] = {}
        for trial in (trial for trial in tuning.trials if trial.setting == setting):
            curves.setdefault((trial.dataset, trial.task), {})[trial.value] = trial.maa
        for target, curve in curves.items():
            (line,) = axes.plot(
                list(curve), list(curve.values()), ".-", label=_plain(" ".join(target))
            )
            chosen = getattr(tuning.config.verification(*target), setting)
            axes.plot(chosen, curve[chosen], "*", markersize=12, color=line.get_color())
        axes.set(xlabel=setting, ylabel="mAA@10")
        _finish(axes)
    return _png(figure)


def _curve(scores: SceneScores, task: Task) -> np.ndarray:
    if task == "stereo" and scores.stereo is not None:
        return scores.stereo.curve()
    assert scores.multiview is not None
    sizes = scores.multiview.by_size().values()
    return np.mean(
        [np.mean([accuracies(b.errors) for b in bags], axis=0) for bags in sizes], axis=0
    )


def _height(comparison: Comparison) -> float:
    """In inches, with room for a legend of two columns."""
    return 3.3 + 0.15 * len(comparison.entries)


def _figure(panels: int, height: float, width: float = 4.8) -> tuple[Figure, list[Axes]]:
    """Sizes are in inches, and `width` is that of each panel."""
    figure = Figure(figsize=(width * panels, height), layout="constrained")
    return figure, list(figure.subplots(1, panels, squeeze=False)[0])


def _finish(axes: Axes) -> None:
    axes.grid(alpha=0.3)
    # Below the axes, where it hides no point.
    axes.legend(fontsize=8, loc="upper center", bbox_to_anchor=(0.5, -0.2), frameon=False, ncols=2)


def _plain(text: str) -> str:
    """Matplotlib reads `$...$` as mathematics, and hides a label that starts with `_`."""
    text = textwrap.fill(text, _LABEL_WIDTH)
    return text.replace("$", r"\$").replace("_", "\u200b_", text.startswith("_"))


def _png(figure: Figure) -> bytes:
    return call_with_zlib(partial(_saved, figure))


def _saved(figure: Figure) -> bytes:
    # A name may have letters that the font lacks.
    with io.BytesIO() as file, warnings.catch_warnings(action="ignore"):
        figure.savefig(file, format="png", dpi=100, bbox_inches="tight")
        return file.getvalue()
