"""From the cache to a scene's folder of h5 files."""

import os
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from imc_pipeline.challenge.results import (
    STEREO_RUN_FILES,
    match_file_name,
    write_features,
    write_matches,
)
from imc_pipeline.colmap.model_folder import set_model_aside
from imc_pipeline.config.load import config_to_table
from imc_pipeline.config.schema import TASKS
from imc_pipeline.engine.atomic import new_output
from imc_pipeline.engine.digests import digest
from imc_pipeline.errors import InputError
from imc_pipeline.photos.scenes import Pair, pair_key
from imc_pipeline.pipeline.advice import warn_of_unmatched
from imc_pipeline.pipeline.cache_folder import PairIndex
from imc_pipeline.pipeline.inputs import CheckedImages, SceneInput
from imc_pipeline.pipeline.scene import Attempt, SceneOutcome, ScenePipeline
from imc_pipeline.provenance.locations import Locations
from imc_pipeline.provenance.record import (
    FILE_NAME,
    ImageRecord,
    Provenance,
    read_provenance,
)
from imc_pipeline.provenance.summary import CRASHED, IncompleteRunError, SceneSummary
from imc_pipeline.provenance.versions import versions
from imc_pipeline.records import Features, Matches

WRITTEN_WHOLE = 100
"""Scenes up to the challenge's size hold every pair, as its tools expect, though few be chosen."""
RESULT_FILES = (
    *map(match_file_name, TASKS),
    *STEREO_RUN_FILES,
    "keypoints.h5",
    "descriptors.h5",
    "scores.h5",
)


def refuse_foreign_files(folder: Path) -> None:
    """A run replaces the results in `folder`, so any that are there must be an earlier run's."""
    if (folder / FILE_NAME).exists():
        read_provenance(folder)
        return
    for name in (*RESULT_FILES, "matches.h5"):
        if (folder / name).exists():
            raise InputError(f"{folder / name} is not from `imc run`: move it, or change --out")


def write_scene(
    folder: Path,
    pipeline: ScenePipeline,
    given: SceneInput,
    images: CheckedImages,
    outcome: SceneOutcome,
    computed: dict[str, int],
) -> SceneSummary:
    """Replace the scene's files. At no moment do old matches lie beside new keypoints."""
    failed_images = images.unreadable | outcome.found.failed_images
    if not outcome.found.features:
        name, cause = next(iter(failed_images.items()))
        error = IncompleteRunError if cause.startswith(CRASHED) else InputError
        raise error(f"every image of {given.scene.label} failed; the first, {name}: {cause}")
    caches = pipeline.caches
    keypoints: list[int] = []
    inliers = dict.fromkeys(TASKS, 0)
    most_inliers: dict[str, int] = {}
    partial = given.listed_pairs is not None and len(given.files) > WRITTEN_WHOLE
    written = sorted(given.pairs()) if partial else given.scene.pairs()

    def features() -> Iterator[tuple[str, Features]]:
        nothing = caches.features.read(next(iter(outcome.found.features.values())).key).take(
            slice(0)
        )
        for name in given.files:
            receipt = outcome.found.features.get(name)
            found = caches.features.read(receipt.key) if receipt else nothing
            keypoints.append(len(found))
            yield name, found

    def matches(attempt: Attempt) -> Iterator[tuple[Pair, Matches]]:
        for pair in written:
            receipt = outcome.verified.done.get((pair, attempt))
            found = caches.inliers.read(receipt.key) if receipt else Matches.empty()
            inliers[attempt[0]] += len(found)
            for image in pair if receipt else ():
                most_inliers[image] = max(most_inliers.get(image, 0), len(found))
            yield pair, found

    locations = _locations(folder, caches.folder, given)
    provenance = _provenance(locations, pipeline, images, outcome)
    if len(given.pairs()) < len(written):
        provenance.chosen_pairs = sorted(pair_key(*pair) for pair in given.pairs())
    earlier = read_provenance(folder).multiview_digest if (folder / FILE_NAME).exists() else None
    with new_output(folder / FILE_NAME, RESULT_FILES) as new:
        write_features(new, features())
        for task, run in pipeline.attempts:
            write_matches(new, task, matches((task, run)), run, partial)
        warn_of_unmatched(given.scene, most_inliers, pipeline.config.extract)

        pairs = len(given.pairs())
        runs = Counter(task for task, _ in pipeline.attempts)
        anchors = outcome.found.anchors
        provenance.summary = SceneSummary(
            label=given.scene.label,
            images=len(keypoints),
            pairs=pairs,
            keypoints=sum(keypoints) / len(keypoints),
            inliers={task: count / max(1, pairs * runs[task]) for task, count in inliers.items()},
            pairs_without_anchors=sum(len(anchors.read(pair)) == 0 for pair in anchors.receipts),
            failed_images=failed_images,
            failed_pairs=_failed_pairs(outcome),
            seconds=outcome.seconds,
            computed=computed,
        )
        provenance.write(new)
        locations.write(folder)
        if earlier != provenance.multiview_digest:
            set_model_aside(folder)
    return provenance.summary


def _failed_pairs(outcome: SceneOutcome) -> dict[str, str]:
    causes: dict[str, list[str]] = {}
    failures = [
        *(
            (pair, stage, cause)
            for stage, step in outcome.found.pair_steps.items()
            for pair, cause in step.failed.items()
        ),
        *(
            (pair, f"verify {task}", cause)
            for (pair, (task, _)), cause in outcome.verified.failed.items()
        ),
    ]
    for pair, stage, cause in failures:
        causes.setdefault(pair_key(*pair), []).append(f"{stage}: {cause}")
    return {key: "; ".join(causes[key]) for key in sorted(causes)}


def _locations(folder: Path, cache: Path, given: SceneInput) -> Locations:
    masks = {
        name: os.path.relpath(file.mask.resolve(), file.path.parent.resolve())
        for name, file in given.files.items()
        if file.mask
    }
    return Locations(os.path.relpath(cache, folder.resolve()), masks)


def _provenance(
    locations: Locations, pipeline: ScenePipeline, images: CheckedImages, outcome: SceneOutcome
) -> Provenance:
    methods, found = pipeline.methods, outcome.found
    index = PairIndex.of(found.tentative.table, found.tentative.receipts)
    features = {name: receipt.digest for name, receipt in found.features.items()}
    multiview = {
        pair_key(*pair): receipt.digest
        for (pair, (task, _)), receipt in outcome.verified.done.items()
        if task == "multiview"
    }
    of_plugins = [library for m in methods.values() if m.code for library in m.code.libraries]
    return Provenance(
        config=config_to_table(pipeline.config),
        device=pipeline.resources.device,
        versions={library.name: library.version for library in of_plugins} | versions(),
        weights={stage: m.weights_digest for stage, m in methods.items() if m.weights_digest},
        cache=locations.shareable_cache,
        method_keys={stage: method.key for stage, method in methods.items()},
        images={
            name: ImageRecord(
                sha256=images.digests[name][0],
                mask_sha256=images.digests[name][1],
                features_key=receipt.key,
                features_digest=receipt.digest,
            )
            for name, receipt in found.features.items()
        },
        multiview_digest=digest(features, multiview),
        sources=list(found.sources),
        tentative_index=pipeline.caches.indexes.keep(index).key,
        independent_pairs=found.independent_pairs,
    )
