"""Asking the pipeline for the matches that mapping lacks, through the same stages and cache."""

import logging
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from imc_pipeline.challenge.belonging import own_provenance
from imc_pipeline.challenge.submission import Submission
from imc_pipeline.config.load import config_to_table, load_config
from imc_pipeline.config.schema import Config
from imc_pipeline.engine.atomic import scratch_folder
from imc_pipeline.photos.scenes import Scene
from imc_pipeline.pipeline.run import run
from imc_pipeline.provenance.locations import cache_of
from imc_pipeline.provenance.record import FILE_NAME
from imc_pipeline.sfm import options
from imc_pipeline.sfm.from_results import SceneResults

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Matching:
    """The photos' folder, and where the default preset is to run."""

    data: Path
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
        for is_large in (False, True):
            if chosen := [scene for scene in scenes if _is_large(scene) == is_large]:
                self._run(chosen, out, load_config())

    @contextmanager
    def over_rotations(self, results: SceneResults) -> Iterator[SceneResults]:
        """Matches with a rotation search, in a temporary folder: the run's may be an entry."""
        scene, folder = results.scene, results.submission.path / results.folder
        provenance = own_provenance(results.submission, scene, results.folder)
        budget = provenance.config["extract"]["keypoints"] if provenance else None
        config = load_config(overrides=["extract.rotation_search=true"], keypoints=budget)
        cache = cache_of(folder)
        with scratch_folder() as scratch:
            masks = results.masks()
            for name, mask in masks.items():
                (copy := scratch / "masks" / scene.label / f"{name}.png").parent.mkdir(
                    parents=True, exist_ok=True
                )
                shutil.copyfile(mask, copy)
            self._run([scene], scratch / "out", config, scratch / "masks" if masks else None, cache)
            yield SceneResults(scene, Submission(scratch / "out"), PurePosixPath(scene.label))

    def _run(
        self,
        scenes: Sequence[Scene],
        out: Path,
        config: Config,
        masks: Path | None = None,
        cache: Path | None = None,
    ) -> None:
        run(
            self.data,
            out,
            config,
            scenes=[scene.label for scene in scenes],
            masks=masks,
            retrieve=options.RETRIEVED if _is_large(scenes[0]) else None,
            skip_unreadable=True,
            cache=cache,
            workers=self.workers,
            device=self.device,
            scheduler=self.scheduler,
        )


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


def _is_large(scene: Scene) -> bool:
    return len(scene.images) > options.MATCHED_WHOLE
