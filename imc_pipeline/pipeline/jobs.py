"""What a worker does for each stage: load the inputs, then return the call to be timed.

Stages are imported only where a job runs, so a run's main process never loads torch.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from threading import Lock

from cachetools import LRUCache, cached

from imc_pipeline.config.schema import DenseConfig, ExtractConfig, VerifyConfig
from imc_pipeline.engine.cache import Cache, Receipt
from imc_pipeline.engine.digests import file_digest
from imc_pipeline.engine.pool import Failure
from imc_pipeline.engine.stores import FileStore, Store
from imc_pipeline.errors import InputError, enough_memory
from imc_pipeline.photos.images import read_header, read_photo
from imc_pipeline.pipeline.cache_folder import Passed
from imc_pipeline.pipeline.memory import extracting, matching, matching_densely
from imc_pipeline.pipeline.methods import Method, load_method
from imc_pipeline.records import Features, Matches, Photo, PointMatches

TILE = 8
"""Pairs come in tiles of this many images a side, row by row. A worker that holds the features of a
tile's columns and of two rows reads each once for the tile."""
HELD_BYTES = 280_000_000
"""A worker holds so much of features: ten images' at 8000 keypoints, or a small scene's at 2048."""
Digests = tuple[str, str | None]
"""Of an image and of its mask."""


@dataclass(frozen=True)
class ImageFile:
    path: Path
    mask: Path | None = None
    orientation: int | None = None
    """Replaces the file's own EXIF orientation."""

    def read(self) -> Photo:
        photo = read_photo(self.path, self.mask)
        return replace(photo, orientation=self.orientation or photo.orientation)

    def digests(self) -> Digests:
        return file_digest(self.path), file_digest(self.mask) if self.mask else None

    def size(self) -> tuple[int, int]:
        return read_header(self.path).size


@dataclass(frozen=True)
class DecodedImage(ImageFile):
    """A photo that is in memory already. Its `path` only names it in messages."""

    photo: Photo = field(kw_only=True)

    def read(self) -> Photo:
        return self.photo

    def digests(self) -> Digests:
        """Its identity stands for its content, since no cache of its results outlives it."""
        return str(id(self.photo)), None

    def size(self) -> tuple[int, int]:
        return self.photo.pixels.shape[1::-1]


@dataclass(frozen=True)
class HeldFeatures(Receipt):
    """Features that are in this process's memory already, and so need not pass through a cache."""

    features: Features


@dataclass(frozen=True)
class FeaturePair:
    """Where a worker finds the features of a pair's two images."""

    store: Store
    a: Receipt
    b: Receipt
    names: tuple[str, str]

    def read(self) -> tuple[Features, Features]:
        a, b = (
            side.features if isinstance(side, HeldFeatures) else _features(self.store, side)
            for side in (self.a, self.b)
        )
        return a, b


def check_method(method: Method) -> Callable[[], Passed]:
    load_method(method)
    return Passed


def check_image(image: ImageFile) -> Callable[[], Passed | Failure]:
    if not image.path.parent.is_dir():
        raise InputError(f"a worker cannot see {image.path.parent}: workers need shared folders")

    def work() -> Passed | Failure:
        try:
            with enough_memory(f"reading {image.path}", "reduce it, or lower --workers"):
                image.read()
        except InputError as error:
            return Failure(str(error))
        return Passed()

    return work


def extract(method: Method, image: ImageFile, digests: Digests) -> Callable[[], Features]:
    _features.cache_clear()  # The last scene's would add to the peak of extracting.
    extractor = load_method(method)
    _require_unchanged(image, digests)
    settings = method.settings
    assert isinstance(settings, ExtractConfig)

    def work() -> Features:
        with extracting(image.path, settings.long_side):
            return extractor(image.read())

    return work


def on_pair(method: Method, pair: FeaturePair, *taken: Matches) -> Callable[[], Matches]:
    """Any of the `PAIR_STAGES`, with the values that it takes."""
    stage, features = load_method(method), pair.read()

    def work() -> Matches:
        with matching(*pair.names):
            return stage(*features, *taken)

    return work


def dense(method: Method, *images: tuple[ImageFile, Digests]) -> Callable[[], PointMatches]:
    matcher, files = load_method(method), [file for file, _ in images]
    for image in images:
        _require_unchanged(*image)

    def work() -> PointMatches:
        with matching_densely(files[0].path, files[1].path):
            return matcher(*(file.read() for file in files))

    return work


def snap(settings: DenseConfig, pair: FeaturePair, points: PointMatches) -> Callable[[], Matches]:
    from imc_pipeline.stages.dense_keypoints.snap import snap

    return partial(snap, *pair.read(), points, settings)


def verify(
    settings: VerifyConfig, pair: FeaturePair, matches: Matches, seed: int
) -> Callable[[], Matches]:
    from imc_pipeline.stages.verify import verify_matches

    return partial(verify_matches, *pair.read(), matches, settings, seed)


def _require_unchanged(image: ImageFile, digests: Digests) -> None:
    if image.digests() != digests:
        raise InputError(f"{image.path} or its mask changed during the run: repeat the command")


def _bytes_of(features: Features) -> int:
    return sum(getattr(value, "nbytes", 0) for value in vars(features).values())


@cached(LRUCache(HELD_BYTES, _bytes_of), lock=Lock())
def _features(store: Store, receipt: Receipt) -> Features:
    if isinstance(store, FileStore) and not store.folder.is_dir():
        raise InputError(f"a worker cannot see {store.folder}: workers need shared folders")
    return Cache(Features, store).read(receipt.key)
