"""Matching the photos that were added to a scene since its run, as that run would have."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from math import comb
from pathlib import Path, PurePosixPath

from imc_pipeline.challenge.submission import Submission
from imc_pipeline.config.schema import Config
from imc_pipeline.engine.digests import file_digest
from imc_pipeline.errors import InputError
from imc_pipeline.photos.scenes import Scene
from imc_pipeline.provenance.locations import cache_of
from imc_pipeline.provenance.record import FILE_NAME, Provenance, read_provenance
from imc_pipeline.sfm.matching import Matching

log = logging.getLogger(__name__)


def match_added_photos(matching: Matching, out: Path, scenes: Sequence[Scene]) -> None:
    for scene in scenes:
        if (out / scene.label / FILE_NAME).is_file() and (record := _extensible(out, scene)):
            log.warning("%s has further photos since its run, so they are matched", scene.label)
            _run_again(matching, out, scene, record)


def _extensible(out: Path, scene: Scene) -> Provenance | None:
    """The run's record, if photos were only added, and the record tells all that it needs.

    It does not where files gave the matches, or where there were masks, plug-ins or weights files.
    """
    try:
        record = read_provenance(out / scene.label)
    except InputError:
        return None
    if not record.summary or not record.images.keys() <= scene.images.keys():
        return None
    if scene.images.keys() <= {*record.images, *record.summary.failed_images}:
        return None
    stages = [own for source in record.every_source() for own in source.stages.values()]
    is_plain = (
        not any(source.imported for source in record.sources)
        and not any(":" in own["method"] or "." in own.get("weights", "") for own in stages)
        and all(
            not own.mask_sha256 and own.sha256 == file_digest(scene.images[photo])
            for photo, own in record.images.items()
        )
    )
    return record if is_plain else None


def _run_again(matching: Matching, out: Path, scene: Scene, record: Provenance) -> None:
    """With every pair if the run had that and few were added, else its own and a model's choice."""
    assert record.summary is not None
    had_all = record.summary.pairs == comb(record.summary.images, 2)
    results, folder = Submission(out), PurePosixPath(scene.label)
    (given,) = matching.inputs([scene])
    if had_all and len(scene.images) <= 2 * record.summary.images:
        given = replace(given, listed_pairs=None, retrieve=0)
    elif given.listed_pairs is not None:
        matches = results.matches(folder, "multiview", results.keypoints(folder, scene))
        given = replace(given, listed_pairs={pair for pair, own in matches.items() if len(own)})
    config, runs = Config.model_validate(record.config), len(results.match_files(folder, "stereo"))
    matching.run([given], out, config, cache_of(out / folder), runs)
