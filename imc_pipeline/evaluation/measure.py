"""Running a config on pairs with known geometry, and taking the paper's measures."""

import logging
from collections.abc import Iterator
from pathlib import Path

from imc_pipeline.challenge.ground_truth import HEADLINE_LEVEL
from imc_pipeline.challenge.selection import Choice
from imc_pipeline.config.load import load_config
from imc_pipeline.config.schema import Config
from imc_pipeline.engine.executor import Failure
from imc_pipeline.errors import InputError
from imc_pipeline.evaluation.columns import Columns, mean_columns
from imc_pipeline.evaluation.known_geometry import TruePairs, find_true_pairs, read_posed_list
from imc_pipeline.evaluation.pair_measures import MeasuredPair, measure_pair
from imc_pipeline.photos.scenes import Pair
from imc_pipeline.pipeline.inputs import SceneInput, check_images, check_methods
from imc_pipeline.pipeline.jobs import ImageFile
from imc_pipeline.pipeline.scene import SceneOutcome, Stages, open_stages
from imc_pipeline.records import Matches

log = logging.getLogger(__name__)


def measure(
    data: Path | str,
    cache: Path | str,
    config: Config | None = None,
    *,
    scenes: Choice = None,
    pairs: Path | str | None = None,
    covisibility: str = HEADLINE_LEVEL,
    workers: int | None = None,
    device: str = "cpu",
    scheduler: str | None = None,
) -> dict[str, Columns]:
    """The mean measures of each scene or sequence in `data`, or of the posed list `pairs`."""
    data = Path(data)
    if pairs and scenes is not None:
        raise InputError("--scenes cannot choose among the lines of --pairs")
    sets = (
        [read_posed_list(Path(pairs), data)]
        if pairs
        else find_true_pairs(data, covisibility, scenes)
    )
    inputs = [_as_input(true) for true in sets]
    means = {}
    with open_stages(config or load_config(), Path(cache), workers, device, scheduler) as stages:
        checked = check_images(stages.cpu, stages.caches, inputs, skip_unreadable=False)
        check_methods(stages.networks, stages.caches, list(stages.methods.values()))
        for true, given, images in zip(sets, inputs, checked, strict=True):
            label, outcome = true.scene.label, stages.run(given, images, verify=False)
            for name, cause in outcome.extract.failed.items():
                raise InputError(f"{true.scene.images[name]} could not be extracted: {cause}")
            jobs, rows = _jobs(stages, true, outcome), []
            for _, row in stages.cpu.map(measure_pair, jobs, f"{label} measure", len(true.pairs)):
                if isinstance(row, Failure):
                    raise InputError(f"a pair of {label} could not be measured: {row.reason}")
                rows.append(row)
            means[label] = {"Pairs": len(rows)} | mean_columns(rows)
    return means


def _as_input(true: TruePairs) -> SceneInput:
    files = {
        name: ImageFile(path.absolute(), orientation=true.orientations.get(name))
        for name, path in true.scene.images.items()
    }
    return SceneInput(true.scene, files, {_stored(pair) for pair, _ in true.pairs})


def _stored(pair: Pair) -> Pair:
    return max(pair), min(pair)


def _jobs(stages: Stages, true: TruePairs, outcome: SceneOutcome) -> Iterator[MeasuredPair]:
    threshold = stages.config.verification(true.scene.dataset, "stereo").match_threshold
    done = (outcome.filter if "filter" in stages.methods else outcome.match).done
    for pair, truth in true.pairs:
        stored = _stored(pair)
        if stored not in done:
            log.warning("%s and %s crashed a worker, and count as unmatched", *pair)
        matches = stages.tentative.read(done[stored].key) if stored in done else Matches.empty()
        anchors = stages.anchors_of(stored, outcome.anchors)
        if pair != stored:
            matches, anchors = matches.swapped(), anchors.swapped()
        a, b = (stages.caches.features.read(outcome.extract.done[name].key) for name in pair)
        sought = "anchors" in stages.methods
        yield MeasuredPair(a, b, truth, anchors if sought else None, matches, threshold)
