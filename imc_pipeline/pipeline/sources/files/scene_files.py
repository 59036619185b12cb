"""What is asked of a scene's files, in whichever layout they are."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from imc_pipeline.challenge.results import as_keypoints
from imc_pipeline.errors import InputError
from imc_pipeline.photos.images import read_header
from imc_pipeline.photos.scenes import Pair
from imc_pipeline.provenance.record import SourceRecord
from imc_pipeline.records import Features, Matches


@dataclass(frozen=True)
class ReadMatches:
    pairs: dict[Pair, Matches]
    sources: tuple[SourceRecord, ...] = ()
    """What made them, if that is known."""
    independent_pairs: bool = True


class SceneFiles(Protocol):
    @property
    def name(self) -> str:
        """Their folder or main file, for messages and the provenance."""

    @property
    def has_matches(self) -> bool: ...

    @property
    def states_sizes(self) -> bool:
        """Whether they tell which photos, or photos of which size, the keypoints are of."""

    def pairs(self) -> set[Pair]:
        """Those of the scene's pairs that they hold. A key that names no pair is refused."""

    def features(self, images: Sequence[str]) -> Iterator[tuple[str, Features]]:
        """In the files' own order. An image that they lack has no keypoints."""

    def matches(self, pairs: Sequence[Pair], keypoints: Mapping[str, np.ndarray]) -> ReadMatches:
        """Of those pairs that the files hold, checked against the (N, 2) `keypoints`."""


def as_features(
    photo: Path,
    keypoints: np.ndarray,
    descriptors: np.ndarray | None,
    scores: np.ndarray | None,
    label: str,
) -> Features:
    """Arrays from a file, which errors call `label`. Without scores, all keypoints score 1."""
    points = as_keypoints(keypoints, label).astype(np.float32)
    count = len(points)
    if descriptors is None or (not descriptors.size and descriptors.shape[:-1] != (count,)):
        descriptors = points[:, :0]
    scores = np.ones(count) if scores is None or not scores.size else scores.reshape(-1)
    for kind, array, sides in ("descriptors", descriptors, 2), ("scores", scores, 1):
        if array.ndim != sides or len(array) != count:
            raise InputError(f"{label} has {count} keypoints, and {kind} of shape {array.shape}")
        if not np.isfinite(array).all():
            raise InputError(f"{label} has {kind} that are NaN or infinite")
    size = read_header(photo).size
    return Features(points, descriptors.astype(np.float32), scores.astype(np.float32), size)


def of_one_length(
    features: Iterator[tuple[str, Features]], name: str
) -> Iterator[tuple[str, Features]]:
    """The same, with descriptors of one length. Images without keypoints come last."""
    length, empty = None, []
    for image, found in features:
        if not len(found):
            empty.append((image, found))
            continue
        own = found.descriptors.shape[1]
        if (length := own if length is None else length) != own:
            raise InputError(
                f"{name} has descriptors of {own} values for {image!r}, and of {length} for others"
            )
        yield image, found
    for image, found in empty:
        descriptors = np.zeros((0, length or 0), np.float32)
        yield image, Features(found.keypoints, descriptors, found.scores, found.size)


def without_confidences(indices: np.ndarray) -> Matches:
    """Equal confidences say that there are none."""
    return Matches(indices, np.ones(len(indices), np.float32))
