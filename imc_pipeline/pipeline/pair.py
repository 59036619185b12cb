"""Two photos through every stage, in this process, and their picture."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

import cv2
import numpy as np
from numpy.typing import ArrayLike

from imc_pipeline.config.load import as_config
from imc_pipeline.config.schema import Config
from imc_pipeline.engine.atomic import write_bytes
from imc_pipeline.engine.devices import Device
from imc_pipeline.engine.ledger import check_replaceable
from imc_pipeline.errors import InputError
from imc_pipeline.estimation.ransac import MIN_INLIERS
from imc_pipeline.estimation.relative_pose import RelativePose, relative_pose
from imc_pipeline.photos.drawn import MARK
from imc_pipeline.photos.in_memory import Source, name_of
from imc_pipeline.photos.scenes import Pair, Scene, scene_of_two
from imc_pipeline.pipeline.in_process import InProcess
from imc_pipeline.pipeline.photo_features import PhotoFeatures, check_features, decoded_photo
from imc_pipeline.records import Anchors, Features, Matches, Photo
from imc_pipeline.stages.verify import pictures_of, verify_by_homography

NOTEBOOK_HEIGHT = 360
"""In pixels. Two photos of this height fit a notebook's width."""
MIN_OVERLAP = 0.3
"""A pair that is less likely to overlap gets no pose, just as `a2b` keeps it out of a model."""
SHORTEST_FOCAL = 0.1
"""As a share of the long side. A shorter focal length is in some other unit than pixels."""
_FORMATS = {".png": "PNG", ".jpg": "JPEG", ".jpeg": "JPEG"}


@dataclass(frozen=True, eq=False, repr=False)
class MatchedPair:
    photos: tuple[Photo | None, Photo | None]
    """None for a photo whose features were given instead."""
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

    def pose(self, intrinsics: tuple[ArrayLike, ArrayLike] | None = None) -> RelativePose | None:
        """The pose of camera b from camera a, with known (3, 3) `intrinsics` or with estimates.

        It is None where the inliers do not determine one: if they are few or may be a look-alike's,
        if the camera only rotated, or if a very different pose explains them about as well.
        """
        known = None if intrinsics is None else _checked_intrinsics(intrinsics, self.features)
        if self.overlap is not None and self.overlap < MIN_OVERLAP:
            return None
        a, b = self.features
        sizes, corners = pictures_of(a, b)
        shifts = np.zeros((2, 3, 3))
        shifts[:, :2, 2] = corners
        pose = relative_pose(
            np.subtract(self.points, corners[:, None]),
            self.inliers.scores,
            sizes,
            (a.vanishing_points, b.vanishing_points),
            None if known is None else known - shifts,
        )
        return pose and replace(pose, intrinsics=tuple(pose.intrinsics + shifts))

    def __repr__(self) -> str:
        a, b = self.features
        return (
            f"<MatchedPair: {len(a)} and {len(b)} keypoints, {len(self.anchors)} anchors, "
            f"{len(self.tentative)} tentative matches, {len(self.inliers)} inliers>"
        )

    def _repr_png_(self) -> bytes:
        """The picture of `draw_pair`, which a notebook shows."""
        return _picture(self, "PNG", NOTEBOOK_HEIGHT)


def _checked_intrinsics(
    intrinsics: tuple[ArrayLike, ArrayLike], features: tuple[Features, Features]
) -> np.ndarray:
    if len(intrinsics) != 2 or any(np.shape(one) != (3, 3) for one in intrinsics):
        raise InputError("intrinsics are two matrices of shape (3, 3), one for each photo")
    matrices = np.array([np.asarray(one, float) for one in intrinsics])
    for matrix, side in zip(matrices, features, strict=True):
        is_camera = np.array_equal(matrix[2], (0, 0, 1)) and np.isfinite(matrix).all()
        if not is_camera or matrix.diagonal()[:2].min() < SHORTEST_FOCAL * max(side.size):
            raise InputError(
                "intrinsics are [[fx, 0, cx], [0, fy, cy], [0, 0, 1]], in the pixels of the photo"
            )
    return matrices


def match(
    a: Source | Features,
    b: Source | Features,
    config: Config | str | None = None,
    *,
    homography: bool = False,
    device: Device = "cpu",
) -> MatchedPair:
    """Match two photos, with a config or the preset of that name.

    Each is an image file, an array, a tensor, a PIL image, or what `extract` made of one. Two files
    give the stereo matches that `run` gives them. `homography` verifies by one instead, for a plane
    or a camera that only rotated. The networks stay loaded between calls.
    """
    config = as_config(config)
    stages, sides = InProcess(config, device), [_side(one, config) for one in (a, b)]
    scene, ids = _scene_of(a, b)
    found = stages.run(scene, dict(zip(ids, sides, strict=True)), verify=not homography)
    in_a, in_b = (
        given if isinstance(given, Features) else extracted
        for given, extracted in zip((a, b), found.features, strict=True)
    )
    first, second = (side if isinstance(side, Photo) else None for side in sides)
    pair = MatchedPair((first, second), (in_a, in_b), found.anchors, found.tentative, found.inliers)
    if not homography:
        return pair
    settings = config.verification(scene.dataset, "stereo")
    inliers, plane = verify_by_homography(*pair.features, pair.tentative, settings, config.seed)
    return replace(pair, inliers=inliers, homography=plane)


def _side(given: Source | Features, config: Config) -> Photo | Features:
    if not isinstance(given, Features):
        return decoded_photo(given, config)
    check_features(given)
    if (extractor := PhotoFeatures.of(given).extractor) not in (None, config.extract.method):
        raise InputError(
            f"the features are {extractor}'s, but this config is for "
            f"{config.extract.method}'s: give `match` the config that `extract` had"
        )
    return given


def _scene_of(a: Source | Features, b: Source | Features) -> tuple[Scene, Pair]:
    """Files' names tell the order in which a run matches them, and their dataset's thresholds.

    Photos in memory are matched in the order given, for which the first gets the greater id.
    """
    first, second = (one.file if isinstance(one, PhotoFeatures) else one for one in (a, b))
    if isinstance(first, str | os.PathLike) and isinstance(second, str | os.PathLike):
        return scene_of_two(Path(first), Path(second))
    images = {"a": Path(name_of(second)), "b": Path(name_of(first))}
    return Scene("", "", Path(), images), ("b", "a")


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

    sides = zip(pair.photos, map(PhotoFeatures.of, pair.features), strict=True)
    canvas = BasisCanvas([photo or features.backdrop() for photo, features in sides], height)
    canvas.draw_matches(pair.points)
    if basis := basis_points(pair.features, pair.anchors):
        canvas.draw_basis(basis)
    return canvas.encode(kind, quality=88)
