"""Two photos through every stage, in this process and without a cache."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from imc_pipeline.config.load import load_config
from imc_pipeline.config.schema import Config
from imc_pipeline.engine.devices import count_devices
from imc_pipeline.photos.images import read_photo
from imc_pipeline.pipeline.memory import extracting, matching
from imc_pipeline.records import Anchors, Features, Matches, Photo
from imc_pipeline.stages.anchors import load_anchor_finder
from imc_pipeline.stages.extract import load_extractor
from imc_pipeline.stages.filter import load_filter
from imc_pipeline.stages.match import load_matcher
from imc_pipeline.stages.verify import verify


@dataclass(frozen=True, eq=False)
class MatchedPair:
    photos: tuple[Photo, Photo]
    features: tuple[Features, Features]
    anchors: Anchors
    tentative: Matches
    inliers: Matches
    """The tentative matches that passed the stereo task's verification."""

    @property
    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """The inliers' (M, 2) pixels in each image."""
        return self.inliers.points(*self.features)


def match(
    a: Path | str, b: Path | str, config: Config | None = None, *, device: str = "cpu"
) -> MatchedPair:
    """Match two image files. For many pairs, `run` is faster: it extracts each image once."""
    config = config or load_config()
    count_devices(device)
    # Every method is loaded first, so that a wrong one does not wait for the others' work.
    extract = load_extractor(config.extract, device)
    find_anchors = load_anchor_finder(config.anchors, device)
    matcher, rescore = load_matcher(config.match, device), load_filter(config.filter, device)

    def describe(path: Path | str) -> tuple[Photo, Features]:
        with extracting(path, config.extract.long_side):
            photo = read_photo(Path(path))
            return photo, extract(photo)

    first, second = describe(a), describe(b)
    photos, features = (first[0], second[0]), (first[1], second[1])
    with matching(a, b):
        anchors = find_anchors(*features)
        tentative = rescore(*features, anchors, matcher(*features, anchors))
    points, sizes = tentative.points(*features), (features[0].size, features[1].size)
    passed = verify(*points, tentative.scores, sizes, config.verify.stereo, config.seed)
    return MatchedPair(photos, features, anchors, tentative, tentative.take(passed))
