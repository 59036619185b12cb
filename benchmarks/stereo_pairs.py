"""The stereo pairs of validation scenes, matched in this process. Several benchmarks use it."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

from imc_pipeline import Config
from imc_pipeline.challenge.ground_truth import HEADLINE_LEVEL, Truth
from imc_pipeline.config.schema import VerifyConfig
from imc_pipeline.geometry.pose import stereo_error
from imc_pipeline.photos.images import read_photo
from imc_pipeline.photos.scenes import Scene
from imc_pipeline.pipeline.in_process import InProcess
from imc_pipeline.records import Features, Matches
from imc_pipeline.stages.verify import verify_matches


@dataclass(frozen=True)
class Job:
    truth: Truth
    a: str
    b: str


def stereo_jobs(scenes: Iterable[Scene]) -> list[Job]:
    truths = map(Truth, scenes)
    return [Job(truth, *pair) for truth in truths for pair in truth.pair_lists()[HEADLINE_LEVEL]]


class Method:
    """A config's stages, in this process. Each photo is extracted once."""

    def __init__(self, config: Config, device: str = "cpu") -> None:
        self.config, self.stages = config, InProcess(config, device)
        self.features = cache(lambda path: self.stages.extract(read_photo(path)))

    def sides(self, job: Job) -> tuple[Features, Features]:
        images = job.truth.scene.images
        return self.features(images[job.a]), self.features(images[job.b])

    def match(self, job: Job) -> Matches:
        return self.stages.match(*self.sides(job))[1]


@dataclass(frozen=True)
class Tentative:
    """A pair's tentative matches, with the settings that verify them."""

    job: Job
    sides: tuple[Features, Features]
    matches: Matches
    settings: VerifyConfig

    def verified(self) -> Matches:
        return verify_matches(*self.sides, self.matches, self.settings, 0)

    def error(self, inliers: Matches) -> tuple[float, float]:
        cameras = self.job.truth.cameras
        return stereo_error(*inliers.points(*self.sides), cameras[self.job.a], cameras[self.job.b])
