"""The named measures of a scene, as every table shows them."""

from collections.abc import Sequence

from imc_pipeline.config.schema import Task
from imc_pipeline.evaluation.benchmark.scores import SceneScores, mean_of

Columns = dict[str, float | None]
ALL_SCENES = "Mean over scenes"
_DECIMALS = {"Keypoints": 0, "Pairs": 0, "Matches": 0, "Bags": 0, "Points": 0, "Track": 2}
_DECIMALS |= {"Seconds": 1, "MB": 1, "Top-10": 2}


def columns_of(scores: SceneScores, task: Task) -> Columns:
    """Empty if the scene has no score for the task."""
    return _stereo(scores) if task == "stereo" else _multiview(scores)


def mean_columns(rows: Sequence[Columns]) -> Columns:
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: mean_of(row.get(name) for row in rows) for name in names}


def shown_columns(rows: Sequence[Columns]) -> Columns:
    """The means over scenes that a table shows.

    A measure that some scene lacks has none, since a mean of the others would hide a scene without
    a model. Nor has ATE, which is in each scene's own unit.
    """
    means = mean_columns(rows)
    whole = {name for name in means if all(row.get(name) is not None for row in rows)}
    whole -= {"ATE"} if len(rows) > 1 else set()
    return {name: mean if name in whole else None for name, mean in means.items()}


def format_cell(name: str, value: float | None) -> str:
    return "-" if value is None else f"{value:.{_DECIMALS.get(name, 3)}f}"


def groups_of(scenes: Sequence[SceneScores]) -> dict[str, list[SceneScores]]:
    """A table's lines: each scene, the datasets that need a mean, and all scenes."""
    groups = {scores.scene.label: [scores] for scores in scenes}
    for dataset in dict.fromkeys(scores.scene.dataset for scores in scenes):
        members = [scores for scores in scenes if scores.scene.dataset == dataset]
        if 1 < len(members) < len(scenes):
            groups[f"Mean of {dataset}"] = members
    return groups | {ALL_SCENES: list(scenes)}


def shown_groups(scenes: Sequence[SceneScores]) -> dict[str, list[SceneScores]]:
    """The same without the mean of a single scene, which only the stored tables have."""
    groups = groups_of(scenes)
    return {scope: own for scope, own in groups.items() if scope != ALL_SCENES or len(own) > 1}


def _stereo(scores: SceneScores) -> Columns:
    if scores.stereo is None:
        return {}
    pairs = [pair for run in scores.stereo.runs for pair in run.at()]
    return {
        "mAA@10": scores.stereo.maa(),
        "mAA@5": scores.stereo.maa(5),
        "Pairs": len(scores.stereo.at()),
        "Matches": mean_of(pair.matches for pair in pairs),
        "Rep@3px": mean_of(p.repeatability[2] for p in pairs if p.repeatability is not None),
        "MS@3px": mean_of(p.matching_score[2] for p in pairs if p.matching_score is not None),
    }


def _multiview(scores: SceneScores) -> Columns:
    if (bags := scores.multiview) is None:
        return {}
    return {
        "mAA@10": bags.maa(),
        "mAA@5": bags.maa(5),
        "Bags": len(bags.bags),
        "Success": bags.mean(lambda bag: not bag.failure),
        "Registered": bags.mean(lambda bag: bag.registered),
        "Points": bags.mean(lambda bag: bag.points),
        "Track": bags.mean(lambda bag: bag.track_length),
        "ATE": bags.mean(lambda bag: bag.ate),
    }
