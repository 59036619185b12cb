"""A run's own pipeline without workers or a cache folder, for single pairs and for benchmarks."""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, fields, replace
from pathlib import Path
from weakref import WeakKeyDictionary

from imc_pipeline.config.schema import Config, Task
from imc_pipeline.engine.cache import encode
from imc_pipeline.engine.devices import Device, count_devices
from imc_pipeline.engine.executor import Executor
from imc_pipeline.engine.pool import InlinePool
from imc_pipeline.errors import InputError
from imc_pipeline.photos.scenes import Scene
from imc_pipeline.pipeline.cache_folder import Caches
from imc_pipeline.pipeline.inputs import CheckedImages, SceneInput
from imc_pipeline.pipeline.jobs import DecodedImage, HeldFeatures, ImageFile
from imc_pipeline.pipeline.methods import Method, load_method
from imc_pipeline.pipeline.plugin_code import code_of
from imc_pipeline.pipeline.resources import Resources
from imc_pipeline.pipeline.scene import ScenePipeline
from imc_pipeline.pipeline.sources.source import Found, feature_pairs
from imc_pipeline.pipeline.sources.sparse import SparseSource
from imc_pipeline.records import Anchors, Features, Matches, Photo

_HELD: WeakKeyDictionary[Features, HeldFeatures] = WeakKeyDictionary()
"""The stages get one object for all of a photo's pairs, so they can remember their work on it."""


@dataclass(frozen=True, eq=False)
class PairResult:
    features: tuple[Features, Features]
    anchors: Anchors
    tentative: Matches
    inliers: Matches

    def swapped(self) -> "PairResult":
        matches = self.tentative.swapped(), self.inliers.swapped()
        return PairResult(self.features[::-1], self.anchors.swapped(), *matches)


@dataclass(frozen=True)
class _Extracted:
    """A source that matches features which are at hand."""

    sparse: SparseSource
    features: Mapping[str, Features]

    @property
    def methods(self) -> Mapping[str, Method]:
        return self.sparse.methods

    def find(
        self, given: SceneInput, images: CheckedImages, batch: int | None = None
    ) -> Iterator[Found]:
        return self.sparse.match(given, {i: _held(own) for i, own in self.features.items()}, batch)


def _held(features: Features) -> HeldFeatures:
    """With the digest that a run's cache gives them, since that seeds verification."""
    if features not in _HELD:
        plain = Features(**{own.name: getattr(features, own.name) for own in fields(Features)})
        digest = hashlib.sha256(encode(plain)).hexdigest()
        _HELD[features] = HeldFeatures(digest, digest, 0.0, plain)
    return _HELD[features]


class InProcess:
    """Every method is loaded at once, so that a wrong one does not wait for the others' work.

    No result is kept from one call to the next.
    """

    def __init__(self, config: Config, device: Device = "cpu", task: Task = "stereo") -> None:
        count_devices(device := str(device))
        self.config, self._caches = config, Caches(None)
        executor = Executor(InlinePool(), shows_progress=False)
        # No library is upgraded while a result lasts, and looking its version up is slow.
        resources = Resources(
            self._caches, executor, executor, code_of, device, library_version=lambda _: None
        )
        self._pipeline = replace(ScenePipeline.of(config, resources), tasks=(task,))
        for method in self._pipeline.methods.values():
            load_method(method)

    def run(
        self, scene: Scene, sides: Mapping[str, Photo | Features], verify: bool = True
    ) -> PairResult:
        """What `imc run` makes of a scene of two photos. The first of `sides` is image a."""
        pipeline, photos = self._pipeline, {i: x for i, x in sides.items() if isinstance(x, Photo)}
        if len(photos) < len(sides):
            features = {i: self.extract(x) if isinstance(x, Photo) else x for i, x in sides.items()}
            _check_comparable(*features.values())
            pipeline = replace(pipeline, source=_Extracted(self._sparse_source(), features))
        given, images = _inputs(scene, photos)
        (pair,), (attempt,) = given.pairs(), pipeline.attempts
        with closing(self._caches) as caches:
            outcome = pipeline.run(given, images, verify)
            found, verified = outcome.found, outcome.verified.done.get((pair, attempt))
            a, b = feature_pairs(caches, found.features, [pair])[pair].read()
            inliers = caches.inliers.read(verified.key) if verified else Matches.empty()
            result = PairResult(
                (a, b), found.anchors.read(pair), found.tentative.read(pair), inliers
            )
        return result if pair == tuple(sides) else result.swapped()

    def run_unnamed(self, a: Features, b: Features, verify: bool = True) -> PairResult:
        """As in a run in which a has the greater id."""
        return self.run(_unnamed_scene("a", "b"), {"b": a, "a": b}, verify)

    def extract(self, photo: Photo) -> Features:
        given, images = _inputs(_unnamed_scene("a"), {"a": photo})
        with closing(self._caches) as caches:
            found = next(self._sparse_source().find(given, images))
            return caches.features.read(found.features["a"].key)

    def match(self, a: Features, b: Features) -> tuple[Anchors, Matches]:
        """The anchors and the tentative matches."""
        found = self.run_unnamed(a, b, verify=False)
        return found.anchors, found.tentative

    def _sparse_source(self) -> SparseSource:
        if not isinstance(source := self._pipeline.source, SparseSource):
            raise InputError("with dense.method or sources, matching needs the photos themselves")
        return source


def _unnamed_scene(*ids: str) -> Scene:
    return Scene("", "", Path(), {image: Path(image) for image in sorted(ids)})


def _inputs(scene: Scene, photos: dict[str, Photo]) -> tuple[SceneInput, CheckedImages]:
    """An image whose photo is not given is never read."""
    decoded = {image: DecodedImage(scene.images[image], photo=x) for image, x in photos.items()}
    files = {image: decoded.get(image, ImageFile(path)) for image, path in scene.images.items()}
    digests = {image: file.digests() for image, file in decoded.items()}
    return SceneInput(scene, files, None), CheckedImages(digests, {})


def _check_comparable(a: Features, b: Features) -> None:
    """The descriptors of two networks can have one length, and would give false matches."""
    if len(a) and len(b) and (a.space, a.descriptors.shape[1]) != (b.space, b.descriptors.shape[1]):
        raise InputError("the two photos' features are from different extractors or weights")
