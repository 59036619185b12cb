"""Matching the photos that were added to a scene since its run, as that run would have."""

import logging
from collections.abc import Sequence
from math import comb
from pathlib import Path, PurePosixPath

from imc_pipeline.challenge.submission import Submission
from imc_pipeline.config.schema import Config
from imc_pipeline.engine.atomic import scratch_folder
from imc_pipeline.engine.digests import file_digest
from imc_pipeline.errors import InputError
from imc_pipeline.photos.scenes import Scene
from imc_pipeline.pipeline.run import run
from imc_pipeline.provenance.locations import cache_of
from imc_pipeline.provenance.record import FILE_NAME, Provenance, read_provenance
from imc_pipeline.sfm import options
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
    """With every pair if the run had that and the scene is small, else its own and retrieval's."""
    assert record.summary is not None
    results, folder = Submission(out), PurePosixPath(scene.label)
    had_all = record.summary.pairs == comb(record.summary.images, 2)
    takes_all = had_all and len(scene.images) <= options.MATCHED_WHOLE
    matches = (
        {} if takes_all else results.matches(folder, "multiview", results.keypoints(folder, scene))
    )
    lines = [" ".join(map(scene.file_name, pair)) for pair, own in matches.items() if len(own)]
    with scratch_folder() as scratch:
        (scratch / "pairs.txt").write_text("\n".join(lines), encoding="utf-8")
        run(
            matching.data,
            out,
            Config.model_validate(record.config),
            scenes=[scene.label],
            pairs=scratch / "pairs.txt" if lines else None,
            retrieve=None if takes_all else options.RETRIEVED,
            skip_unreadable=True,
            stereo_runs=len(results.match_files(folder, "stereo")),
            cache=cache_of(out / folder),
            workers=matching.workers,
            device=matching.device,
            scheduler=matching.scheduler,
        )
