"""Two photos through every stage, in this process, and their picture."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

import cv2
import numpy as np

from imc_pipeline.config.load import load_config
from imc_pipeline.config.schema import Config
from imc_pipeline.engine.atomic import write_bytes
from imc_pipeline.engine.ledger import check_replaceable
from imc_pipeline.errors import InputError
from imc_pipeline.estimation.ransac import MIN_INLIERS
from imc_pipeline.photos.drawn import MARK
from imc_pipeline.photos.in_memory import Source, as_photo, name_of
from imc_pipeline.photos.scenes import Pair, Scene, scene_of_two
from imc_pipeline.pipeline.in_process import InProcess
from imc_pipeline.pipeline.memory import extracting
from imc_pipeline.records import Anchors, Features, Matches, Photo
from imc_pipeline.stages.verify import verify_by_homography

NOTEBOOK_HEIGHT = 360
"""In pixels. Two photos of this height fit a notebook's width."""
_FORMATS = {".png": "PNG", ".jpg": "JPEG", ".jpeg": "JPEG"}


@dataclass(frozen=True, eq=False, repr=False)
class MatchedPair:
    photos: tuple[Photo, Photo]
    features: tuple[Features, Features]
    anchors: Anchors
    tentative: Matches
    inliers: Matches
    """The tentative matches that passed the stereo task's verification, or fit `homography`."""
    homography: np.ndarray | None = None
    """(3, 3), from a's pixels to b's, if it was asked for and found."""

    @property
    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """The inliers' (M, 2) pixels in each image."""
        return self.inliers.points(*self.features)

    @property
    def overlap(self) -> float | None:
        """The probability that the photos show the same thing, if the matcher estimates it.

        A look-alike can have hundreds of inliers, so their number does not tell.
        """
        return self.tentative.overlap

    @property
    def fundamental(self) -> np.ndarray | None:
        """The (3, 3) F with bᵀ F a = 0 that the benchmark fits to the inliers, if they give one."""
        if self.homography is not None or len(self.inliers) < MIN_INLIERS:
            return None
        a, b = (points.astype(float) for points in self.points)
        return cv2.findFundamentalMat(a, b, cv2.FM_8POINT)[0]

    def __repr__(self) -> str:
        a, b = self.features
        return (
            f"<MatchedPair: {len(a)} and {len(b)} keypoints, {len(self.anchors)} anchors, "
            f"{len(self.tentative)} tentative matches, {len(self.inliers)} inliers>"
        )

    def _repr_png_(self) -> bytes:
        """The picture of `draw_pair`, which a notebook shows."""
        return _picture(self, "PNG", NOTEBOOK_HEIGHT)


def match(
    a: Source,
    b: Source,
    config: Config | str | None = None,
    *,
    homography: bool = False,
    device: str = "cpu",
) -> MatchedPair:
    """Match two image files, arrays or PIL images, with a config or the preset of that name.

    Two files give the stereo matches that `run` gives them. `homography` verifies by one instead,
    for a plane or a camera that only rotated. The networks stay loaded between calls. For many
    pairs, `run` is faster still: it extracts each image once.
    """
    config = load_config(config) if isinstance(config, str) else config or load_config()
    stages = InProcess(config, device)

    def read(source: Source) -> Photo:
        with extracting(name_of(source), config.extract.long_side):
            return as_photo(source)

    photos = read(a), read(b)
    scene, ids = _scene_of(a, b)
    found = stages.run(scene, dict(zip(ids, photos, strict=True)), verify=not homography)
    pair = MatchedPair(photos, found.features, found.anchors, found.tentative, found.inliers)
    if not homography:
        return pair
    settings = config.verification(scene.dataset, "stereo")
    inliers, plane = verify_by_homography(*pair.features, pair.tentative, settings, config.seed)
    return replace(pair, inliers=inliers, homography=plane)


def _scene_of(a: Source, b: Source) -> tuple[Scene, Pair]:
    """Files' names tell the order in which a run matches them, and their dataset's thresholds.

    Photos in memory are matched in the order given, for which the first gets the greater id.
    """
    if isinstance(a, str | os.PathLike) and isinstance(b, str | os.PathLike):
        return scene_of_two(Path(a), Path(b))
    return Scene("", "", Path(), {"a": Path(name_of(b)), "b": Path(name_of(a))}), ("b", "a")


def check_picture_file(path: Path) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path} must end in {', '.join(_FORMATS)}")
    # Pictures from before 0.4.0 bear no mark, so any file of the default name is set aside.
    if path.stem != "matches":
        check_replaceable(path, MARK.encode())


def draw_pair(pair: MatchedPair, path: Path | str, *, height: int = 560) -> None:
    """Write a PNG or JPEG of a pair's inliers, in green, and DEGREE's basis, in yellow."""
    path = Path(path)
    check_picture_file(path)
    write_bytes(path, _picture(pair, _FORMATS[path.suffix.lower()], height))


def _picture(pair: MatchedPair, kind: str, height: int) -> bytes:
    from imc_pipeline.drawing.basis import BasisCanvas, basis_points  # It imports torch.

    canvas = BasisCanvas(pair.photos, height)
    canvas.draw_matches(pair.points)
    if basis := basis_points(pair.features, pair.anchors):
        canvas.draw_basis(basis)
    return canvas.encode(kind, quality=88)
