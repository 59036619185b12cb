"""Choosing the verification thresholds of each dataset and task, over cached matches."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from imc_pipeline.config.load import config_to_toml, load_config, with_budget_for_files
from imc_pipeline.config.schema import TASKS, Config, Task, VerifyConfig
from imc_pipeline.engine.atomic import write_text
from imc_pipeline.engine.devices import Device
from imc_pipeline.engine.locks import lock_folder
from imc_pipeline.errors import InputError
from imc_pipeline.evaluation.benchmark.evaluate import check_truth, evaluate, scorable_scenes
from imc_pipeline.evaluation.benchmark.scores import SceneScores, mean_of
from imc_pipeline.evaluation.comparison.intervals import (
    Estimate,
    Sample,
    estimate,
    mean_over_scenes,
)
from imc_pipeline.photos.selection import Choice, chosen_scenes, without_held_out
from imc_pipeline.pipeline.run import CACHE_NAME, run
from imc_pipeline.pipeline.sources.files import Paths

THRESHOLDS = (0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0)
MATCH_THRESHOLDS = (0.0, 0.1, 0.2, 0.35, 0.5, 0.7)
CONFIG_NAME = "tuned.toml"

Target = tuple[str, Task]
"""A dataset and a task."""


@dataclass(frozen=True)
class Trial:
    dataset: str
    task: Task
    setting: str
    """threshold or match_threshold."""
    value: float
    maa: float
    low: float | None = None
    high: float | None = None
    """The ends of the 95% interval of `maa`, if it has one."""


@dataclass(frozen=True)
class Tuning:
    config: Config
    trials: list[Trial]


def tune(
    data: Path | str,
    out: Path | str,
    config: Config | None = None,
    *,
    thresholds: Sequence[float] = THRESHOLDS,
    match_thresholds: Sequence[float] = MATCH_THRESHOLDS,
    from_: Paths = (),
    task: Task | None = None,
    scenes: Choice = None,
    use_held_out: bool = False,
    pairs: Path | str | None = None,
    cache: Path | str | None = None,
    workers: int | None = None,
    device: Device = "cpu",
    scheduler: str | None = None,
) -> Tuning:
    """Sweep DEGENSAC's threshold, then the match threshold at the best, and write `tuned.toml`.

    A setting changes only if another value scores higher. The challenge forbids tuning on its
    test scenes, so they are left out unless `use_held_out`.
    """
    config, out = config or load_config(), Path(out)
    if from_:  # The tuned config states its budget, which a run then takes as given.
        config = with_budget_for_files(config)
    sweeps = {"threshold": thresholds, "match_threshold": match_thresholds}
    _check_values(sweeps)
    chosen = chosen_scenes(data, scenes)
    allowed = chosen if use_held_out else without_held_out(chosen, ["test"])
    scored = scorable_scenes(data, [scene.label for scene in allowed])
    check_truth(scored, task)
    datasets = dict.fromkeys(scene.dataset for scene in scored)
    targets = [(dataset, one) for dataset in datasets for one in ((task,) if task else TASKS)]
    labels, cache = [scene.label for scene in scored], cache or out / CACHE_NAME
    shared: dict[str, Any] = {"scenes": labels, "workers": workers, "scheduler": scheduler}
    known: dict[tuple[Target, VerifyConfig], Estimate | None] = {}

    def scores(tried: Config) -> dict[Target, Estimate | None]:
        keys = {target: (target, tried.verification(*target)) for target in targets}
        if not all(key in known for key in keys.values()):
            results = out / "trial"
            ran = run(
                data, results, tried, from_=from_, pairs=pairs, cache=cache, device=device, **shared
            )
            shared["scenes"] = [scene.label for scene in ran.scenes]  # `from_` may lack some.
            evaluation = evaluate(data, results, task, **shared)
            evaluation.refuse_crashes()
            found = evaluation.scenes
            for (dataset, one), key in keys.items():
                own = [s for s in found if s.scene.dataset == dataset and s.maa(one) is not None]
                known[key] = _score(own, one) if own else None
        return {target: known[key] for target, key in keys.items()}

    trials = []
    with lock_folder(out):
        for setting, values in sweeps.items():
            # The current value is tried first, so that it wins a tie.
            candidates = [config]
            candidates += [_changed(config, setting, dict.fromkeys(targets, v)) for v in values]
            curves: dict[Target, dict[float, Estimate]] = {}
            for candidate in candidates:
                for target, score in scores(candidate).items():
                    if score is not None:
                        value = getattr(candidate.verification(*target), setting)
                        curves.setdefault(target, {})[value] = score
            best = {}
            for target, curve in curves.items():
                best[target] = max(curve, key=lambda value: curve[value].value)
                for value, score in sorted(curve.items()):
                    ends = score.interval(0) if score.has_interval else ()
                    trials.append(Trial(*target, setting, value, score.value, *ends))
            config = _changed(config, setting, best)
        write_text(out / CONFIG_NAME, config_to_toml(config))
    return Tuning(config, trials)


def _score(scenes: Sequence[SceneScores], task: Task) -> Estimate:
    """With the benchmark's own value, to the last digit, so that equal scores tie."""
    found = mean_over_scenes([estimate(Sample.of_scene(scores, task)) for scores in scenes])
    return replace(found, value=mean_of(scores.maa(task) for scores in scenes) or 0.0)


def _check_values(sweeps: Mapping[str, Sequence[float]]) -> None:
    for setting, values in sweeps.items():
        for value in values:
            try:
                VerifyConfig.model_validate({setting: value})
            except ValidationError as error:
                cause = error.errors()[0]["msg"].removeprefix("Input ")
                raise InputError(f"the {setting} {value} {cause}") from error


def _changed(config: Config, setting: str, values: Mapping[Target, float]) -> Config:
    datasets = {name: own.model_dump(exclude_unset=True) for name, own in config.datasets.items()}
    for (dataset, task), value in values.items():
        datasets.setdefault(dataset, {}).setdefault(task, {})[setting] = value
    return Config.model_validate(dict(config) | {"datasets": datasets})
