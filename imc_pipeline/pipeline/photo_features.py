"""One photo's features in a user's hands: extracting them once, and keeping them in a file."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from safetensors import SafetensorError

from imc_pipeline.config.load import as_config
from imc_pipeline.config.schema import Config
from imc_pipeline.engine.atomic import write_bytes
from imc_pipeline.engine.cache import decode, encode
from imc_pipeline.engine.devices import Device
from imc_pipeline.engine.ledger import check_replaceable
from imc_pipeline.errors import InputError
from imc_pipeline.geometry.resize import fitted_size, resize_image
from imc_pipeline.photos.in_memory import Source, as_photo, name_of
from imc_pipeline.pipeline.in_process import InProcess
from imc_pipeline.pipeline.memory import extracting
from imc_pipeline.records import Features, Photo

THUMBNAIL_SIDE = 800
"""In pixels, which is about as large as a photo is drawn in a pair's picture."""
_MARK = b'"descriptors":{"dtype"'
"""The header of a safetensors file of features holds this."""


@dataclass(frozen=True, eq=False)
class PhotoFeatures(Features):
    """Features that can stand in for their photo.

    A run's cache holds plain `Features`, since its keys and seeds must not depend on any path.
    """

    extractor: str | None = None
    """The `extract.method` that made them."""
    file: str | None = None
    """The photo's absolute path, which tells its place in a run's pairs, and its dataset."""
    thumbnail: np.ndarray | None = None
    """(H, W, 3) uint8 RGB, in the stored frame."""

    @classmethod
    def of(cls, features: Features) -> "PhotoFeatures":
        return cls(**vars(features))

    def backdrop(self) -> Photo:
        """What the matches are drawn on. It is black if nothing is known of the photo."""
        pixels = np.zeros((1, 1, 3), np.uint8) if self.thumbnail is None else self.thumbnail
        return Photo(resize_image(pixels, self.size), self.orientation)


def extract(
    photo: Source, config: Config | str | None = None, *, device: Device = "cpu"
) -> Features:
    """The features of an image file, array, tensor or PIL image, to `match` with many others."""
    config = as_config(config)
    stages, decoded = InProcess(config, device), decoded_photo(photo, config)
    features = stages.extract(decoded)
    reduced = fitted_size(features.size, min(THUMBNAIL_SIDE, max(features.size)))
    return PhotoFeatures(
        **vars(features),
        extractor=config.extract.method,
        file=os.path.abspath(photo) if isinstance(photo, str | os.PathLike) else None,  # noqa: PTH100
        thumbnail=resize_image(decoded.pixels, reduced).copy(),
    )


def decoded_photo(photo: Source, config: Config) -> Photo:
    with extracting(name_of(photo), config.extract.long_side):
        return as_photo(photo)


def check_features(features: Features) -> None:
    """A program may have built them itself."""
    arrays = features.keypoints, features.descriptors, features.scores
    shapes = [own.shape if isinstance(own, np.ndarray) else type(own).__name__ for own in arrays]
    count = len(features)
    if shapes != [(count, 2), (count, *np.shape(features.descriptors)[-1:]), (count,)]:
        raise InputError(
            "keypoints, descriptors and scores are NumPy arrays of (N, 2), (N, D) and (N,), "
            f"not {', '.join(map(str, shapes))}"
        )


def save_features(features: Features, path: Path | str) -> None:
    """Write every field to a safetensors file. A file of another kind is not replaced."""
    check_features(features)
    check_replaceable(Path(path), _MARK)
    write_bytes(Path(path), encode(features))


def load_features(path: Path | str) -> Features:
    """Read what `save_features` wrote."""
    try:
        return decode(PhotoFeatures, Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except (SafetensorError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is damaged, or was not written by save_features of this or an earlier release"
        ) from error
