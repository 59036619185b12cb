"""Running and scoring several presets and budgets, or finished submissions."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path, PurePath
from typing import Any

from imc_pipeline.challenge.belonging import complete_provenance
from imc_pipeline.challenge.submission import open_submission
from imc_pipeline.config.schema import Config, Task
from imc_pipeline.engine.devices import Device
from imc_pipeline.engine.locks import lock_folder
from imc_pipeline.errors import InputError
from imc_pipeline.evaluation.benchmark.evaluate import check_truth, evaluate, scorable_scenes
from imc_pipeline.evaluation.comparison.side_by_side import Comparison, Entry
from imc_pipeline.photos.selection import Choice
from imc_pipeline.pipeline.inputs import check_methods, gather
from imc_pipeline.pipeline.run import CACHE_NAME, run
from imc_pipeline.pipeline.scene import open_pipeline
from imc_pipeline.provenance.summary import IncompleteRunError

log = logging.getLogger(__name__)


def compare(
    data: Path | str,
    out: Path | str,
    configs: Mapping[str, Config],
    keypoints: Sequence[int] = (),
    submissions: Sequence[Path | str] = (),
    *,
    task: Task | None = None,
    scenes: Choice = None,
    pairs: Path | str | None = None,
    cache: Path | str | None = None,
    workers: int | None = None,
    device: Device = "cpu",
    scheduler: str | None = None,
) -> Comparison:
    """Score each named config at each budget, or else at its own, and then each submission.

    The runs go to `out/<name>-<budget>` and share one cache. The first entry is the baseline.
    """
    out, paths = Path(out), [Path(path) for path in dict.fromkeys(submissions)]
    if not configs and not paths:
        raise InputError("there is nothing to compare: give a preset, a config or a submission")
    for name in (name for name in configs if PurePath(name).name != name):
        raise InputError(f"{name!r} cannot name a config, since it will name a folder")
    runs = {
        f"{name}-{budget}": (name, config.with_keypoints(budget))
        for name, config in configs.items()
        for budget in keypoints or [config.extract.keypoints]
    }
    scored = scorable_scenes(data, scenes)
    check_truth(scored, task)
    labels = [scene.label for scene in scored]
    shared: dict[str, Any] = {"scenes": labels, "workers": workers, "scheduler": scheduler}
    cache = Path(cache) if cache else out / CACHE_NAME
    # Whatever is wrong with any entry shows before the first one is run or scored.
    for path in paths:
        with open_submission(path) as submission:
            for label, folder in submission.find(scored).items():
                complete_provenance(submission, scored[labels.index(label)], folder)
    gather(Path(data), None, Path(pairs) if pairs else None, labels)
    for _, config in runs.values():
        with open_pipeline(config, cache, workers, device, scheduler) as pipeline:
            check_methods(pipeline.networks, pipeline.caches, list(pipeline.methods.values()))

    def entry(name: str, family: str, results: Path) -> Entry:
        evaluation = evaluate(data, results, task, **shared)
        evaluation.refuse_crashes()
        return Entry.of(name, family, results, evaluation)

    given = [entry(name, name, path) for path, name in _names(paths).items()]
    entries, incomplete = [], []
    with lock_folder(out):
        for name, (family, config) in runs.items():
            try:
                run(data, out / name, config, pairs=pairs, cache=cache, device=device, **shared)
                entries.append(entry(name, family, out / name))
            except IncompleteRunError as error:  # The other runs still fill the cache.
                incomplete.append(error)
    if incomplete:
        raise incomplete[0]
    comparison = Comparison(entries + given)
    if not comparison.labels:
        raise InputError("the submissions have no scene in common")
    if some := {s for e in comparison.entries for s in e.costs} - set(comparison.labels):
        log.warning("not compared, since an entry lacks them: %s", ", ".join(sorted(some)))
    return comparison


def _names(paths: Sequence[Path]) -> dict[Path, str]:
    """Tables are shared, so an absolute path is cut to the shortest end that no other has."""

    def shortened(path: Path) -> str:
        ends = (path.parts[-count:] for count in range(1, len(path.parts)))
        own = (end for end in ends if sum(p.parts[-len(end) :] == end for p in paths) == 1)
        return "/".join(next(own, path.parts[1:]))

    return {path: shortened(path) if path.is_absolute() else str(path) for path in paths}
