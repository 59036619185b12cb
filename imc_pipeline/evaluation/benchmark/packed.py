"""An evaluation under the names and nesting of the benchmark's packed results."""

import json
from collections.abc import Callable, Sequence
from datetime import date
from itertools import cycle, islice
from pathlib import Path
from typing import Any

import numpy as np

from imc_pipeline.engine.atomic import write_text
from imc_pipeline.engine.ledger import check_replaceable
from imc_pipeline.evaluation.benchmark.reprojection import PIXELS
from imc_pipeline.evaluation.benchmark.scores import (
    SHARED_POINTS_LEVEL,
    BagScore,
    Evaluation,
    MultiviewScores,
    SceneScores,
    StereoScores,
    mean_of,
)
from imc_pipeline.geometry.pose import accuracies
from imc_pipeline.version import __version__

Metrics = dict[str, Any]
"""Each value is a number, a list of numbers, or None where there is nothing to average."""


def check_packed_file(path: Path) -> None:
    check_replaceable(path, b'{\n  "config": {')


def write_packed(evaluation: Evaluation, path: Path) -> None:
    write_text(path, json.dumps(packed_results(evaluation), indent=2, allow_nan=False) + "\n")


def packed_results(evaluation: Evaluation) -> dict[str, Any]:
    dtype, length = evaluation.descriptor or (None, 0)
    packed: dict[str, Any] = {
        "config": evaluation.config,
        "properties": {
            "processing_date": f"{date.today():%y-%m-%d}",
            "is_submission": False,
            "descriptor_type": "none" if dtype is None else dtype.name,
            "descriptor_size": length,
            "descriptor_nbytes": 0 if dtype is None else length * dtype.itemsize,
            "imc_pipeline_version": __version__,
        },
    }
    for dataset in dict.fromkeys(scores.scene.dataset for scores in evaluation.scenes):
        scenes = [scores for scores in evaluation.scenes if scores.scene.dataset == dataset]
        runs = max((len(s.stereo.runs) for s in scenes if s.stereo), default=1)
        packed[dataset] = {
            "results": _dataset(scenes, runs),
            "num_runs_stereo": runs,
            "num_runs_multiview": 1,
        }
    return packed


def _dataset(scenes: Sequence[SceneScores], runs: int) -> dict[str, Any]:
    names = ["allseq", *(scores.scene.name for scores in scenes)]
    results: dict[str, Any] = {
        name: {"stereo": {"run_avg": {}}, "multiview": {"run_avg": {}}} for name in names
    }
    # As in the benchmark's import, a scene's single run stands for each of the others' three.
    stereo = {
        s.scene.name: [_stereo(run, s.keypoints) for run in islice(cycle(s.stereo.runs), runs)]
        for s in scenes
        if s.stereo
    }
    for name, own in stereo.items():
        numbered = {f"run_{number}": metrics for number, metrics in enumerate(own)}
        results[name]["stereo"] = {"run_avg": _over_runs(own)} | numbered
    results["allseq"]["stereo"]["run_avg"] = _over_scenes(list(stereo.values()))
    bags = {s.scene.name: _multiview(s.multiview, s.keypoints) for s in scenes if s.multiview}
    for name, sizes in bags.items():
        average = {size: _over_runs([metrics]) for size, metrics in sizes.items()}
        results[name]["multiview"] = {"run_avg": average, "run_0": sizes}
    results["allseq"]["multiview"]["run_avg"] = {
        size: _over_scenes([[metrics] for metrics in scored])
        for size, scored in _columns(list(bags.values())).items()
    }
    return results


def _stereo(scores: StereoScores, keypoints: float) -> Metrics:
    # A submission's matches count as the output of the benchmark's matcher and of its filter, at
    # no cost. Its last stage, "geom", keeps them all where it finds a pose and none elsewhere.
    metrics: Metrics = {"avg_num_keypoints": keypoints, "match_cost": 0, "filter_cost": 0}
    metrics["geom_cost"] = 0
    has_depth = any(pair.repeatability is not None for pair in scores.pairs.values())
    for level in scores.levels:
        pairs = scores.at(level)
        counts = mean_of(pair.matches for pair in pairs) or 0.0
        found = {"num_matches_matcher": counts, "num_matches_filter": counts}
        found["num_matches_geom"] = mean_of(p.matches * (not p.failed) for p in pairs) or 0.0
        found |= _accuracy(accuracies(scores.errors(level)), "")
        if has_depth:
            name = "matching_scores_depth_projection_{}_match"
            given = _mean_curve([pair.matching_score for pair in pairs])
            final = _mean_curve([None if pair.failed else pair.matching_score for pair in pairs])
            found |= {name.format("pre"): given, name.format("refined"): given}
            found[name.format("final")] = final
            found["repeatability"] = _mean_curve([pair.repeatability for pair in pairs])
        suffix = "" if level == SHARED_POINTS_LEVEL else f"_th_{level}"
        metrics |= {name + suffix: value for name, value in found.items()}
    return metrics


def _mean_curve(curves: Sequence[np.ndarray | None]) -> Any:
    """A missing curve counts as zeros."""
    total = sum((curve for curve in curves if curve is not None), np.zeros(len(PIXELS)))
    return (total / max(len(curves), 1)).tolist()


def _accuracy(curve: np.ndarray, infix: str) -> Metrics:
    return {
        f"qt{infix}_01_10": np.diff(curve, prepend=0).tolist(),
        f"qt_auc{infix}_05": float(curve[:5].mean()),
        f"qt_auc{infix}_10": float(curve.mean()),
    }


def _multiview(scores: MultiviewScores, keypoints: float) -> dict[str, Metrics]:
    # The benchmark reports the mean over all sizes under each size.
    common = {
        "avg_num_keypoints": keypoints,
        "num_input_matches": scores.mean(lambda bag: bag.input_matches),
    }
    sizes: dict[int, Metrics] = {
        size: common | _bags(bags) for size, bags in scores.by_size().items()
    }
    columns = _columns(list(sizes.values()))
    del columns["num_in_bag"], columns["avg_num_cameras"]
    columns["ratio_registered_cameras"] = [m["avg_num_cameras"] / n for n, m in sizes.items()]
    average = {name: _mean(values) for name, values in columns.items()}
    return {"bag_avg": average} | {f"{size}bag": metrics for size, metrics in sizes.items()}


def _bags(bags: Sequence[BagScore]) -> Metrics:
    def over_models(measure: Callable[[BagScore], float | None]) -> float:
        return mean_of(measure(bag) for bag in bags if not bag.failure) or 0.0

    return _accuracy(np.mean([accuracies(bag.errors) for bag in bags], axis=0), "_colmap") | {
        "avg_ate": mean_of(bag.benchmark_ate for bag in bags),
        "avg_track_length": over_models(lambda bag: bag.track_length),
        "avg_num_cameras": over_models(lambda bag: len(bag.cameras)),
        "success_rate": mean_of(not bag.failure for bag in bags),
        "avg_num_3d_points": over_models(lambda bag: bag.points),
        "num_in_bag": float(len(bags)),
    }


def _columns(rows: Sequence[Metrics]) -> dict[str, list[Any]]:
    """Each metric's values, from the rows that have one."""
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [row[name] for row in rows if row.get(name) is not None] for name in names}


def _mean(values: Sequence[Any]) -> Any:
    return np.mean(values, axis=0).tolist() if values else None


def _over_runs(runs: Sequence[Metrics]) -> Metrics:
    summary = {}
    for name, values in _columns(runs).items():
        summary[name] = {"mean": _mean(values)}
        if np.ndim(values) == 1:
            summary[name] |= {
                "std_runs": float(np.std(values or [0])),
                "min_runs": min(values, default=None),
                "max_runs": max(values, default=None),
            }
    return summary


def _over_scenes(scenes: Sequence[Sequence[Metrics]]) -> Metrics:
    """Takes the runs of each scene."""
    summary = {}
    for name, by_scene in _columns([_columns(runs) for runs in scenes]).items():
        values = np.array([runs for runs in by_scene if runs])
        summary[name] = {"mean": values.mean(axis=(0, 1)).tolist() if values.size else None}
        if values.ndim < 3:
            grid = values if values.size else np.zeros((1, 1))
            spreads = {"std_scenes": grid.mean(axis=1).std(), "std_runs": grid.mean(axis=0).std()}
            summary[name] |= {key: float(spread) for key, spread in spreads.items()}
    return summary
