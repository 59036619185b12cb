"""Every setting of a run, with its default and range. Each stage sees only its own section."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from imc_pipeline.errors import InputError

Task = Literal["stereo", "multiview"]
TASKS: tuple[Task, ...] = ("stereo", "multiview")
MAX_KEYPOINTS = 50_000
MAX_ITERATIONS = 100_000
"""The largest number of RANSAC iterations on a pair that the challenge allows."""
Share = Annotated[float, Field(ge=0, le=1)]
Options = dict[str, Any]
"""A plug-in's own settings, with any keys and values."""


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __hash__(self) -> int:
        """A table of options cannot be hashed, so it counts only for equality."""
        return hash(tuple(value for _, value in self if not isinstance(value, dict)))


class ExtractConfig(Section):
    method: str = "superpoint"
    """The detector and descriptor: superpoint, rootsift, aliked, disk, hardnet, or your own as
    module:callable."""
    weights: str | None = None
    """A file, or a name that `imc weights` lists. The default is the method's own."""
    keypoints: int = Field(2048, ge=1, le=MAX_KEYPOINTS)
    """The largest number of keypoints in each image."""
    long_side: int = Field(1024, ge=0, le=8192)
    """Images are resized for extraction so that the long side has this many pixels. With 0, they
    keep their size."""
    nms_radius: int = Field(2, ge=1, le=32)
    """The radius of non-maximum suppression, in pixels of the resized image."""
    score_threshold: Share = 0.0001
    """Keypoints with a lower detection score are dropped."""
    views: bool = True
    """Whether to use affine view synthesis, as in ASIFT and MODS: keypoints are described again in
    warped copies of the image, for wide baselines. This applies to superpoint and aliked, which can
    describe any point."""
    rotation_search: bool = False
    """Whether to search over in-plane rotations, for photos that may be rotated by any angle
    without an EXIF tag that says so."""
    options: Options = {}


class AnchorConfig(Section):
    method: Literal["smfnet", "none"] = "smfnet"
    weights: str | None = None


class MatchConfig(Section):
    method: str = "superglue"
    """The matcher: superglue (the guided matcher, or DEGREE+SuperGlue if rounds is 0), nn
    (nearest neighbours), lightglue, or your own as module:callable."""
    weights: str | None = None
    ratio: Share = 0.95
    """The threshold of the ratio test, which only nn uses."""
    mutual: bool = True
    """Whether nn keeps only mutual nearest neighbours. If not, every keypoint of a pair's first
    image proposes its nearest neighbour, which leaves more for a filter to choose from. With
    view synthesis, only the best proposal for each keypoint stays."""
    rounds: int | None = Field(None, ge=0, le=16)
    """The number of rounds of guided matching in superglue. The default is the number that the
    weights were trained with, two for an easy pair, and no matching at all for a hopeless one. With
    0 it is DEGREE+SuperGlue, which has shipped weights of its own."""
    options: Options = {}


class FilterConfig(Section):
    method: Literal["oanet", "rounds", "none"] = "none"
    """oanet scores the matches again with OANet. rounds runs superglue's guided matching after any
    matcher, which also adds matches."""
    weights: str | None = None


class DenseConfig(Section):
    method: str = "none"
    """A detector-free matcher as module:callable, or none. It takes the place of the anchors,
    match and filter stages."""
    weights: str | None = None
    long_side: int = Field(1024, ge=0, le=8192)
    """Images are resized for the matcher so that the long side has this many pixels. With 0, they
    keep their size."""
    keypoints_from: Literal["extractor", "matches"] = "extractor"
    """Either the matches are carried over to the extractor's keypoints, pair by pair, or the
    matched points of all an image's pairs are merged into its keypoints."""
    max_error: float = Field(2.0, ge=0.1, le=100)
    """How far a point may be from the keypoint that stands for it, in pixels of the resized
    image."""
    options: Options = {}


PluginConfig = ExtractConfig | MatchConfig | DenseConfig
"""The tables whose method may be a user's `module:callable`."""
MethodConfig = PluginConfig | AnchorConfig | FilterConfig


class Stages(Section):
    """The settings that lead from photos to tentative matches."""

    extract: ExtractConfig = ExtractConfig()
    anchors: AnchorConfig = AnchorConfig()
    match: MatchConfig = MatchConfig()
    filter: FilterConfig = FilterConfig()
    dense: DenseConfig = DenseConfig()


class SourceConfig(Stages):
    """One of several sources. Its tables hold just what differs from where it starts."""

    preset: str | None = None
    """The preset whose stages it starts from. The default is the config's own stages."""
    share: float = Field(1.0, gt=0)
    """The budget of keypoints is divided among the sources in proportion to this."""


class VerifyConfig(Section):
    threshold: float = Field(1.0, gt=0, le=100)
    """The largest distance of an inlier from the epipolar geometry, in pixels."""
    follow_noise: bool = False
    """Whether a pair whose matches are noisy gets a larger threshold. It needs `refine`."""
    match_threshold: Share = 0.2
    """Matches less confident than this are dropped first."""
    min_overlap: Share = 0.0
    """A pair gets no inliers if its matcher finds it less likely than this to overlap at all. Of
    our matchers, only superglue estimates that."""
    iterations: int = Field(10_000, ge=1, le=MAX_ITERATIONS)
    """The largest number of RANSAC iterations on a pair, summed over all its searches."""
    confidence: float = Field(0.999999, gt=0, lt=1)
    refine: bool = True
    """Whether to refine the fundamental matrices of several RANSAC searches and choose the inliers
    again. Without it, the inliers are those of plain DEGENSAC."""
    stabilise: bool = False
    """Whether to use MAP refinement with priors on the intrinsics, and keep only those inliers on
    which the evaluator's 8-point fit gives the refined F."""
    five_point: bool = False
    """Whether refining also starts from five-point RANSAC on assumed intrinsics. The challenge
    bans that: leave it off for an entry."""


class StereoVerifyConfig(VerifyConfig):
    threshold: float = Field(0.5, gt=0, le=100)
    stabilise: bool = True


class TaskSettings(Section):
    stereo: StereoVerifyConfig = StereoVerifyConfig()
    multiview: VerifyConfig = VerifyConfig()


class Config(Stages):
    version: Literal[1] = 1
    seed: int = Field(0, ge=0, lt=2**31)
    sources: dict[str, SourceConfig] = {}
    """If there are any, their keypoints and matches are joined before verification."""
    verify: TaskSettings = TaskSettings()
    datasets: dict[str, TaskSettings] = {}
    """What differs from `verify` for a dataset, by the name of its folder."""

    def with_keypoints(self, budget: int) -> "Config":
        if not 1 <= budget <= MAX_KEYPOINTS:
            raise InputError(f"a keypoint budget is from 1 to {MAX_KEYPOINTS}, not {budget}")
        extract = self.extract.model_copy(update={"keypoints": budget})
        return self.model_copy(update={"extract": extract})

    def for_mapping(self) -> "Config":
        """With stereo verified as multiview is, which costs a run nothing: it does so once."""

        def alike(tasks: TaskSettings, is_partial: bool) -> TaskSettings:
            settings = tasks.multiview.model_dump(exclude_unset=is_partial)
            return tasks.model_copy(update={"stereo": StereoVerifyConfig(**settings)})

        datasets = {name: alike(own, True) for name, own in self.datasets.items()}
        return self.model_copy(update={"verify": alike(self.verify, False), "datasets": datasets})

    def verification(self, dataset: str, task: Task) -> VerifyConfig:
        """The settings of one task: `verify`'s, under those that the dataset sets."""
        own = getattr(self.datasets.get(dataset, TaskSettings()), task)
        return getattr(self.verify, task).model_copy(update=own.model_dump(exclude_unset=True))
