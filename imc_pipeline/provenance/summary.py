"""What a run did."""

from dataclasses import dataclass
from pathlib import Path

from imc_pipeline.config.schema import Task
from imc_pipeline.errors import InputError

CRASHED = "the process crashed"
"""How the cause begins where a worker died, in the provenance of every release."""
CURE = (
    "Repeat `imc run` to try these again, with fewer --workers if memory ran out, or leave them "
    "out of the photos or the --pairs"
)


@dataclass(frozen=True)
class SceneSummary:
    label: str
    """`dataset/scene`, which is also its folder within the output."""
    images: int
    pairs: int
    """The pairs that were to be matched."""
    keypoints: float
    """The mean over the images."""
    inliers: dict[Task, float]
    """The mean over `pairs`."""
    pairs_without_anchors: int
    """Pairs in which SMFNet found no usable anchors."""
    failed_images: dict[str, str]
    """The cause, by image id. These are written without keypoints."""
    failed_pairs: dict[str, str]
    """The stage and cause, by pair key. These are written without matches."""
    seconds: dict[str, float]
    """For each stage, the workers' time behind its results, whichever run computed them."""
    computed: dict[str, int]
    """For each stage, how many results this run computed and did not find in the cache."""

    @property
    def crashes(self) -> dict[str, str]:
        """The failed images and pairs, but for the unreadable images that were to be skipped."""
        images = self.failed_images.items()
        return {name: own for name, own in images if own.startswith(CRASHED)} | self.failed_pairs

    @property
    def shortfall(self) -> str | None:
        """A line on what the results lack because of crashes, if anything."""
        for name, cause in self.crashes.items():
            count = len(self.crashes)
            return f"{count} image(s) or pair(s) of {self.label} failed, such as {name} ({cause})"
        return None


@dataclass(frozen=True)
class RunSummary:
    out: Path
    scenes: tuple[SceneSummary, ...]

    @property
    def seconds(self) -> dict[str, float]:
        """Each stage's time, over all scenes."""
        stages = self.scenes[0].seconds if self.scenes else ()
        return {stage: sum(scene.seconds[stage] for scene in self.scenes) for stage in stages}


class IncompleteRunError(InputError):
    """Workers died on some images or pairs. Everything else was finished and written."""

    def __init__(self, message: str, summary: RunSummary | None = None) -> None:
        super().__init__(message)
        self.summary = summary
