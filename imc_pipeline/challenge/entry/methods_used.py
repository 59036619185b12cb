"""Doubts about the methods behind an entry, which only the scenes' provenance can raise."""

from collections.abc import Iterator
from pathlib import PureWindowsPath
from typing import Any

from imc_pipeline.challenge.entry.description import Runs, dataset_of, verification_of
from imc_pipeline.config.schema import TASKS
from imc_pipeline.errors import some
from imc_pipeline.provenance.record import Provenance
from imc_pipeline.weights.registry import OutsideWeights, identify, manifest

TUNED = ("threshold", "follow_noise", "match_threshold", "iterations", "confidence")
"""The settings of verification that may differ between the datasets of one method."""
_ELSEWHERE = ("weights", "keypoints")
"""A weights file is known by its digest, and not by its path. The budget is the run's."""
_SHOWN = 3


def mixed_methods(runs: Runs) -> list[str]:
    """An entry is one method, so its scenes should have been run alike."""
    values: dict[str, dict[str, list[str]]] = {}
    for label, run in runs.items():
        for setting, value in _settings(label, run):
            values.setdefault(setting, {}).setdefault(str(value), []).append(label)
    differences = [
        f"{setting} is " + " but ".join(f"{value} in {some(own)}" for value, own in found.items())
        for setting, found in values.items()
        if len(found) > 1
    ]
    if not differences:
        return []
    more = f"; and {len(differences) - _SHOWN} more" if differences[_SHOWN:] else ""
    return [
        "an entry is one method, but these scenes come from different ones; run them again with "
        f"one config: {'; '.join(differences[:_SHOWN])}{more}"
    ]


def overlapping_weights(runs: Runs) -> list[str]:
    """A warning for each of the released weights whose training may have included test scenes."""
    used = {weights.name: weights for run in runs.values() for weights in _released_weights(run)}
    return [
        f"the weights {name} were trained on {weights.overlaps}, which may show the challenge's "
        "test scenes; say so in the method's description"
        for name, weights in sorted(used.items())
        if weights.overlaps
    ]


def _settings(label: str, run: Provenance) -> Iterator[tuple[str, Any]]:
    """All that decides a scene's results, each under a name that other scenes share."""
    sources = run.every_source()
    yield "the kind of source", " + ".join(own.imported or "/".join(own.stages) for own in sources)
    yield "extract.keypoints", run.config["extract"]["keypoints"]
    for number, source in enumerate(sources, 1):
        prefix = f"source {number}'s " * (len(sources) > 1)
        for stage, table in source.stages.items():
            for key in sorted(table.keys() - _ELSEWHERE, key=lambda key: (key != "method", key)):
                yield f"{prefix}{stage}.{key}", table[key]
            yield f"the digest of {prefix}{stage}.weights", source.weights.get(stage, "none")[:12]
    for task in TASKS:
        for key, value in verification_of(run, label, task).items():
            yield f"verify.{task}.{key}" + f" of {dataset_of(label)}" * (key in TUNED), value
    yield "the version of imc-pipeline", run.versions["imc-pipeline"]


def _released_weights(run: Provenance) -> Iterator[OutsideWeights]:
    """By their digest or, since not all have a known one, by their name or that of their file."""
    by_file = {own.url.rpartition("/")[2]: own for own in manifest().values()}
    for source in run.every_source():
        for stage, digest in source.weights.items():
            name = PureWindowsPath(source.stages[stage].get("weights") or "").name
            if known := identify(digest) or manifest().get(name) or by_file.get(name):
                yield known
