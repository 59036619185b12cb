"""A run's own pipeline without workers or a cache folder, for single pairs and for benchmarks."""

from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

from imc_pipeline.config.schema import Config
from imc_pipeline.engine.devices import count_devices
from imc_pipeline.engine.executor import Executor
from imc_pipeline.engine.pool import InlinePool
from imc_pipeline.errors import InputError
from imc_pipeline.photos.scenes import Scene
from imc_pipeline.pipeline.cache_folder import Caches
from imc_pipeline.pipeline.inputs import CheckedImages, SceneInput
from imc_pipeline.pipeline.jobs import DecodedImage, ImageFile
from imc_pipeline.pipeline.methods import load_method
from imc_pipeline.pipeline.plugin_code import code_of
from imc_pipeline.pipeline.resources import Resources
from imc_pipeline.pipeline.scene import ScenePipeline
from imc_pipeline.pipeline.sources.sparse import SparseSource
from imc_pipeline.records import Anchors, Features, Matches, Photo

_PAIR = "b", "a"
"""Ids for two images that have none, in the order in which a run takes a pair."""


@dataclass(frozen=True, eq=False)
class PairResult:
    features: tuple[Features, Features]
    anchors: Anchors
    tentative: Matches
    inliers: Matches
    """Those of the stereo task."""

    def swapped(self) -> "PairResult":
        matches = self.tentative.swapped(), self.inliers.swapped()
        return PairResult(self.features[::-1], self.anchors.swapped(), *matches)


class InProcess:
    """Every method is loaded at once, so that a wrong one does not wait for the others' work.

    Nothing is kept from one call to the next.
    """

    def __init__(self, config: Config, device: str = "cpu") -> None:
        count_devices(device)
        self.config, self._caches = config, Caches(None)
        executor = Executor(InlinePool(), shows_progress=False)
        resources = Resources(self._caches, executor, executor, code_of, device)
        self._pipeline = replace(ScenePipeline.of(config, resources), tasks=("stereo",))
        for method in self._pipeline.methods.values():
            load_method(method)

    def run(self, scene: Scene, photos: dict[str, Photo], verify: bool = True) -> PairResult:
        """What `imc run` makes of a scene of two photos. The first of `photos` is image a."""
        given, images = _inputs(scene, photos)
        (pair,) = given.pairs()
        with closing(self._caches) as caches:
            outcome = self._pipeline.run(given, images, verify)
            found, verified = outcome.found, outcome.verified.done.get((pair, ("stereo", None)))
            a, b = (caches.features.read(found.features[image].key) for image in pair)
            inliers = caches.inliers.read(verified.key) if verified else Matches.empty()
            result = PairResult(
                (a, b), found.anchors.read(pair), found.tentative.read(pair), inliers
            )
        return result if pair == tuple(photos) else result.swapped()

    def extract(self, photo: Photo) -> Features:
        given, images = _inputs(_unnamed_scene("a"), {"a": photo})
        with closing(self._caches) as caches:
            found = next(self._sparse_source().find(given, images))
            return caches.features.read(found.features["a"].key)

    def match(self, a: Features, b: Features) -> tuple[Anchors, Matches]:
        """The anchors and the tentative matches, as in a run in which a has the greater id."""
        scene = _unnamed_scene(*_PAIR)
        given = SceneInput(scene, {i: ImageFile(path) for i, path in scene.images.items()}, None)
        with closing(self._caches) as caches:
            features = dict(zip(_PAIR, map(caches.features.keep, (a, b)), strict=True))
            found = next(self._sparse_source().match(given, features))
            return found.anchors.read(_PAIR), found.tentative.read(_PAIR)

    def _sparse_source(self) -> SparseSource:
        if not isinstance(source := self._pipeline.source, SparseSource):
            raise InputError("with dense.method or sources, matching needs the photos themselves")
        return source


def _unnamed_scene(*ids: str) -> Scene:
    return Scene("", "", Path(), {image: Path(image) for image in sorted(ids)})


def _inputs(scene: Scene, photos: dict[str, Photo]) -> tuple[SceneInput, CheckedImages]:
    files: dict[str, ImageFile] = {
        image: DecodedImage(path, photo=photos[image]) for image, path in scene.images.items()
    }
    digests = {image: file.digests() for image, file in files.items()}
    return SceneInput(scene, files, None), CheckedImages(digests, {})
