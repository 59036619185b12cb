"""What a run did."""

from dataclasses import dataclass
from pathlib import Path

from imc_pipeline.config.schema import Task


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


@dataclass(frozen=True)
class RunSummary:
    out: Path
    scenes: tuple[SceneSummary, ...]

    @property
    def seconds(self) -> dict[str, float]:
        """Each stage's time, over all scenes."""
        stages = self.scenes[0].seconds
        return {stage: sum(scene.seconds[stage] for scene in self.scenes) for stage in stages}
