"""Running a config on pairs with known geometry, and taking the paper's measures."""

from collections.abc import Iterator
from pathlib import Path

from imc_pipeline.challenge.ground_truth import HEADLINE_LEVEL
from imc_pipeline.config.load import load_config
from imc_pipeline.config.schema import Config
from imc_pipeline.engine.devices import Device
from imc_pipeline.engine.executor import Failure
from imc_pipeline.errors import InputError
from imc_pipeline.evaluation.columns import Columns, mean_columns
from imc_pipeline.evaluation.paper.known_geometry import TruePairs, find_true_pairs, read_posed_list
from imc_pipeline.evaluation.paper.pair_measures import MeasuredPair, measure_pair
from imc_pipeline.photos.scenes import Pair
from imc_pipeline.photos.selection import Choice
from imc_pipeline.pipeline.inputs import SceneInput, check_images, check_methods
from imc_pipeline.pipeline.jobs import ImageFile
from imc_pipeline.pipeline.scene import ScenePipeline, open_pipeline
from imc_pipeline.pipeline.sources.source import Found


def measure(
    data: Path | str,
    cache: Path | str,
    config: Config | None = None,
    *,
    scenes: Choice = None,
    pairs: Path | str | None = None,
    covisibility: str = HEADLINE_LEVEL,
    workers: int | None = None,
    device: Device = "cpu",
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
    with open_pipeline(
        config or load_config(), Path(cache), workers, device, scheduler
    ) as pipeline:
        checked = check_images(pipeline.cpu, pipeline.caches, inputs, skip_unreadable=False)
        check_methods(pipeline.networks, pipeline.caches, list(pipeline.methods.values()))
        for true, given, images in zip(sets, inputs, checked, strict=True):
            label, found = true.scene.label, pipeline.run(given, images, verify=False).found
            for name, cause in found.failed_images.items():
                raise InputError(f"{true.scene.images[name]} could not be extracted: {cause}")
            for step in found.pair_steps.values():
                for (a, b), cause in step.failed.items():
                    raise InputError(f"{a} and {b} of {label} could not be matched: {cause}")
            jobs, rows = _jobs(pipeline, true, found), []
            for _, row in pipeline.cpu.map(measure_pair, jobs, f"{label} measure", len(true.pairs)):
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


def _jobs(pipeline: ScenePipeline, true: TruePairs, matched: Found) -> Iterator[MeasuredPair]:
    threshold = pipeline.config.verification(true.scene.dataset, "stereo").match_threshold
    for pair, truth in true.pairs:
        stored = _stored(pair)
        matches, anchors = matched.tentative.read(stored), matched.anchors.read(stored)
        if pair != stored:
            matches, anchors = matches.swapped(), anchors.swapped()
        a, b = (pipeline.caches.features.read(matched.features[name].key) for name in pair)
        sought = "anchors" in pipeline.methods
        yield MeasuredPair(a, b, truth, anchors if sought else None, matches, threshold)
