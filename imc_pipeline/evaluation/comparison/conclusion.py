"""The sentence that opens a comparison: which entry is better, how surely, and at what cost."""

from collections.abc import Iterator

from imc_pipeline.evaluation.columns import shown_columns
from imc_pipeline.evaluation.comparison.intervals import Estimate
from imc_pipeline.evaluation.comparison.side_by_side import BOTH, Comparison, Entry
from imc_pipeline.text import duration, file_size

TOO_EASY = 0.95
"""From this score on, the typical pair is within a degree, where mAA@10 sees no difference."""
_MOST_NAMED = 3
"""More scenes than these are only counted."""


def conclusion(comparison: Comparison) -> str:
    """Of the best entry against the second best; empty if nothing was scored.

    That test needs no correction for the number of entries: whatever beats the second best
    significantly is the best (Hung and Fithian, "Rank verification for exponential families").
    """
    if not comparison.tasks:
        return ""
    measure, labels = comparison.headline
    scores = {entry: comparison.estimate(entry, measure, labels) for entry in comparison.entries}
    best, *others = sorted(scores, key=lambda entry: -scores[entry].value)
    unit = "in the mean mAA@10 of both tasks" if measure == BOTH else f"in {measure} mAA@10"
    if not others:
        score, (seconds, size) = scores[best], _costs(comparison, best)
        time = "" if seconds is None else f"{duration(seconds)} of {best.clock} and "
        surety = _surety(score, "{:.3f} to {:.3f}".format(*score.interval(0)))
        cost = f"{time}{file_size(size)} a scene"
        return f"{best.name} scores {score.value:.3f} {unit} ({surety}), for {cost}."

    second = others[0]
    gain = comparison.estimate(best, measure, labels, over=second)
    easy = [label for label in labels if _is_too_easy(comparison, label, best, second)]
    names = f"{best.name} and {second.name}"
    names += f" (the best two of {len(scores)})" if len(others) > 1 else ""
    lead = f"{best.name} leads by {gain.value:.3f}"
    subject, lead = ("it", lead) if round(gain.value, 3) else (best.name, "they are level")
    if gain.significant:
        rival = f"the next best, {second.name}," if len(others) > 1 else second.name
        claim = f"{best.name} is better than {rival} by {gain.value:.3f}"
    elif easy == labels:
        scenes = "This scene is" if len(labels) == 1 else "These scenes are"
        claim, easy = f"{scenes} too easy to tell apart {names}: {lead}", []
    else:
        claim = f"{names} cannot be told apart: {lead}"
    surety = _surety(gain, "{:+.3f} to {:+.3f}".format(*gain.interval()))
    cost = f"{subject} takes {_relative_costs(comparison, best, second)}"
    caveats = [*_opposed_tasks(comparison, best, second), *_easy_scenes(easy)]
    return "; ".join([f"{claim} {unit} ({surety}), and {cost}", *caveats]) + "."


def _surety(found: Estimate, interval: str) -> str:
    return f"95% interval {interval}" if found.has_interval else "too few pairs or bags to be sure"


def _is_too_easy(comparison: Comparison, label: str, best: Entry, second: Entry) -> bool:
    measure, _ = comparison.headline
    least = min(comparison.estimate(entry, measure, [label]).value for entry in (best, second))
    return least >= TOO_EASY and not comparison.estimate(best, measure, [label], second).significant


def _easy_scenes(labels: list[str]) -> Iterator[str]:
    if labels:
        scenes = " and ".join(labels) if len(labels) <= _MOST_NAMED else f"{len(labels)} scenes"
        yield f"{scenes} {'is' if len(labels) == 1 else 'are'} too easy to tell them apart"


def _opposed_tasks(comparison: Comparison, best: Entry, second: Entry) -> Iterator[str]:
    """The mean of both tasks can hide a loss in one."""
    measure, labels = comparison.headline
    for task in comparison.tasks if measure == BOTH else ():
        gain = comparison.estimate(best, task, labels, over=second)
        if gain.significant and gain.value < 0:
            yield f"in {task} alone, {second.name} is better"


def _relative_costs(comparison: Comparison, entry: Entry, other: Entry) -> str:
    (seconds, size), (other_seconds, other_size) = (_costs(comparison, e) for e in (entry, other))
    sizes = f"{file_size(size)} against {file_size(other_size)} a scene"
    sizes = f"{size / other_size:.1f} times the space ({sizes})"
    if not seconds or not other_seconds or entry.clock != other.clock:
        return f"{sizes}, with no times to compare"
    times = f"{duration(seconds)} against {duration(other_seconds)}"
    return f"{seconds / other_seconds:.1f} times the {entry.clock} ({times}) and {sizes}"


def _costs(comparison: Comparison, entry: Entry) -> tuple[float | None, float]:
    """The seconds and bytes of a scene, on average."""
    means = shown_columns([entry.costs[label] for label in comparison.headline[1]])
    return means["Seconds"], 1e6 * (means["MB"] or 0)
