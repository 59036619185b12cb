"""Asking the pipeline for the matches that mapping lacks, through the same stages and cache."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path, PurePosixPath

import numpy as np

from imc_pipeline.challenge.belonging import own_provenance
from imc_pipeline.challenge.submission import Submission
from imc_pipeline.colmap.jobs import colmap_workers
from imc_pipeline.colmap.records import MIN_MATCHES
from imc_pipeline.config.load import config_to_table, load_config
from imc_pipeline.config.schema import Config
from imc_pipeline.engine.atomic import scratch_folder
from imc_pipeline.engine.executor import Executor, Failure
from imc_pipeline.photos.scenes import Pair, Scene
from imc_pipeline.pipeline.inputs import SceneInput, gather
from imc_pipeline.pipeline.on_demand import MatchesOnDemand
from imc_pipeline.pipeline.resources import open_resources
from imc_pipeline.pipeline.run import CACHE_NAME, run_scenes
from imc_pipeline.provenance.locations import cache_of
from imc_pipeline.provenance.record import FILE_NAME
from imc_pipeline.sfm import options
from imc_pipeline.sfm.calibration.given import Cameras
from imc_pipeline.sfm.disambiguation.trust import pair_weights
from imc_pipeline.sfm.from_results import SceneResults, unpaired_graph, with_verified_pairs
from imc_pipeline.sfm.jobs import suggest_pairs
from imc_pipeline.sfm.pair_selection import match_for_model
from imc_pipeline.sfm.suggestions import Suggestions

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Matching:
    """The photos' folder and cameras, and where the pipeline is to run."""

    data: Path
    cameras: Cameras
    workers: int | None = None
    scheduler: str | None = None
    device: str = "cpu"

    def supply(self, out: Path, scenes: Sequence[Scene]) -> None:
        """Match the scenes into `out`, unless it holds results already.

        Results of other scenes count as none, if `imc run` wrote them.
        """
        if out.suffix.lower() == ".zip" or out.is_file():
            return
        present = Submission(out).files
        folders = {name.parent for name in present if name.name == "keypoints.h5"}
        is_foreign = any(folder / FILE_NAME not in present for folder in folders)
        if is_foreign or any(f.name in ("", s.name) for f in folders for s in scenes):
            return
        log.warning("%s holds no matches of these photos yet, so they are matched first", out)
        self.run(self.inputs(scenes), out, load_config().for_mapping())

    @contextmanager
    def over_rotations(self, results: SceneResults) -> Iterator[SceneResults]:
        """Matches with a rotation search, in a temporary folder: the run's may be an entry."""
        scene, folder = results.scene, results.submission.path / results.folder
        provenance = own_provenance(results.submission, scene, results.folder)
        budget = provenance.config["extract"]["keypoints"] if provenance else None
        config = load_config(overrides=["extract.rotation_search=true"], keypoints=budget)
        (given,), masks = self.inputs([scene]), results.masks()
        files = {p: replace(f, mask=masks.get(scene.file_name(p))) for p, f in given.files.items()}
        with scratch_folder() as out:
            self.run([replace(given, files=files)], out, config.for_mapping(), cache_of(folder))
            yield SceneResults(scene, Submission(out), PurePosixPath(scene.label))

    def inputs(self, scenes: Sequence[Scene]) -> list[SceneInput]:
        """With all the pairs of a small scene. A larger one's are chosen as it is matched."""
        labels = [scene.label for scene in scenes]
        return [
            given
            if len(given.files) > options.MATCHED_WHOLE
            else replace(given, listed_pairs=None, retrieve=0)
            for given in gather(self.data, None, None, labels, retrieve=options.RETRIEVED)
        ]

    def run(
        self,
        inputs: list[SceneInput],
        out: Path,
        config: Config,
        cache_folder: Path | None = None,
        stereo_runs: int = 1,
    ) -> None:
        place = cache_folder or out / CACHE_NAME
        with colmap_workers(self.workers, self.scheduler) as colmap:
            run_scenes(
                inputs,
                out,
                config,
                open_resources(place, self.workers, self.device, self.scheduler),
                skip_unreadable=True,
                stereo_runs=stereo_runs,
                choose=partial(self._choose, colmap),
            )

    def _choose(self, colmap: Executor, source: MatchesOnDemand) -> None:
        scene = source.scene
        unpaired = cache(lambda: unpaired_graph(scene, source.keypoints, self.cameras, colmap))

        def matched() -> tuple[dict[Pair, np.ndarray], dict[Pair, float]]:
            found = {pair: own for pair, own in source.matches.items() if len(own) >= MIN_MATCHES}
            overlaps = {pair: own.overlap for pair, own in found.items() if own.overlap is not None}
            return {pair: own.indices for pair, own in sorted(found.items())}, overlaps

        def suggest() -> Suggestions:
            graph = with_verified_pairs(unpaired(), *matched(), colmap, 0, scene.label)
            ((_, found),) = colmap.map(suggest_pairs, [graph], "First model")
            return Suggestions() if isinstance(found, Failure) else found

        match_for_model(source, lambda: pair_weights(unpaired().images, *matched()), suggest)


def can_match_again(results: SceneResults) -> bool:
    """Whether the default methods made them without a rotation search. Other methods' matches are
    never replaced, since ours would then pass for theirs."""
    provenance = own_provenance(results.submission, results.scene, results.folder)
    if provenance is None or provenance.sources:
        return False
    default = config_to_table(load_config())
    return all(
        provenance.config.get(stage, {}).get(key) == default[stage].get(key)
        for stage in ("extract", "anchors", "match")
        for key in ("method", "weights", "rotation_search")
    )
