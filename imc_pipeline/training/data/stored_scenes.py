"""Extracting the features of the matchers' training photos once, into the run's folder."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from imc_pipeline.config.schema import ExtractConfig
from imc_pipeline.engine.executor import IN_THIS_PROCESS, Executor
from imc_pipeline.errors import InputError
from imc_pipeline.stages.extract import load_extractor
from imc_pipeline.stages.extractors import superpoint
from imc_pipeline.training.data.look_alikes import mirrored, with_overlay
from imc_pipeline.training.data.occluders import occluded
from imc_pipeline.training.data.posed_features import PosedFeatures, moved, rendered_photos
from imc_pipeline.training.data.scenes import TrainingPhoto, TrainingScene, file_identity
from imc_pipeline.training.data.store import extractor_identity, name_for

PHOTOS_BY_WEIGHT = 8
"""Of a large scene, so many photos are used for each unit of its weight: their pairs are plenty."""
PHOTOS_FOR_A_MIRRORED_ONE = 8
RENDERED_VIEWS, LOOK_ALIKE_VIEWS = 7, 3
RENDERED_SHARE = 0.3
"""Where there are real scenes too, this share of the pairs comes from rendered ones."""
OVERLAID_WEIGHT = 0.05
"""A scene's photos under an overlay are drawn so much less often than the scene itself."""
OVERLAY_EVERY, LOOK_ALIKE_STREET_EVERY = 3, 5
"""One real scene in so many gets an overlay, and one rendered scene in so many a look-alike."""
ATTEMPTS = 20
"""So many scenes are tried for one pair."""


@dataclass(frozen=True)
class StoredScene:
    views: list[Path]
    weight: float
    """How often a pair of its `views` is drawn."""
    rendered: bool
    look_alikes: list[Path] = field(default_factory=list)
    """These resemble the `views`, but overlap with none of them."""
    original: int | None = None
    """The number of the real scene that it shows. Different real scenes never overlap."""

    def draw(self, count: int, rng: np.random.Generator) -> list[PosedFeatures]:
        """So many different `views`, or all if there are fewer."""
        return [PosedFeatures.load(self.views[n]) for n in rng.permutation(len(self.views))[:count]]

    def draw_look_alike(self, rng: np.random.Generator) -> PosedFeatures:
        return PosedFeatures.load(self.look_alikes[rng.integers(len(self.look_alikes))])


def drawn_scenes(
    scenes: Sequence[StoredScene], rng: np.random.Generator, evenly: bool = False
) -> list[StoredScene]:
    """The scenes to try for one pair, by their weights or `evenly`."""
    weights = np.array([1 if evenly else scene.weight for scene in scenes])
    return [scenes[n] for n in rng.choice(len(scenes), ATTEMPTS, p=weights / weights.sum())]


@dataclass(frozen=True)
class _Store:
    folder: Path
    device: str

    def features(
        self, name: str, count: int, photos: Iterable[TrainingPhoto], extractor: ExtractConfig
    ) -> list[Path]:
        """The files of `count` photos, which are read only if a file is missing."""
        own = self.folder / name_for(extractor_identity(extractor), name, str(count))
        paths = [own / f"{number}.npz" for number in range(count)]
        if not all(path.exists() for path in paths):
            # No network is to learn the rounding of one processor's 8-bit integers.
            factory = (
                partial(superpoint.load, int8=False) if extractor.method == "superpoint" else None
            )
            extract = load_extractor(extractor, self.device, factory)
            for path, photo in zip(paths, photos, strict=True):
                if not path.exists():
                    PosedFeatures.of(photo, extract).save(path)
        return paths


def store_scenes(
    scenes: Sequence[TrainingScene],
    extractors: Sequence[ExtractConfig],
    towns: int,
    seed: int,
    folder: Path,
    device: str,
    workers: Executor = IN_THIS_PROCESS,
) -> list[StoredScene]:
    """The real scenes, by the first extractor, and `towns` rendered ones, by each in turn.

    The lone photos texture the rendered scenes, and the occluders of all scenes.
    """
    real = [scene for scene in scenes if len(scene.files) > 1]
    textures = [scene.files[0] for scene in scenes if scene.kind == "lone"]
    if not real and not (textures and towns):
        raise InputError("nothing to train on: give posed scenes, or photos and --towns above 0")
    store = _Store(folder, device)
    jobs = [partial(_real_scene, store, real, textures, n, extractors[0]) for n in range(len(real))]
    for number in range(towns if textures else 0):
        extractor, weight = extractors[number % len(extractors)], RENDERED_SHARE / towns
        jobs.append(partial(_rendered_scene, store, textures, seed, number, extractor, weight))
    return [scene for stored in workers.call_all(jobs, "extracting scenes") for scene in stored]


def _real_scene(
    store: _Store,
    scenes: Sequence[TrainingScene],
    textures: Sequence[Path],
    number: int,
    extractor: ExtractConfig,
) -> list[StoredScene]:
    """One of the `scenes`, and for some of them a few of its photos under an overlay."""
    scene, total = scenes[number], sum(scene.weight for scene in scenes)
    name, weight = _identity(scene.files), (1 - RENDERED_SHARE) * scene.weight / total
    count = min(len(scene.files), round(PHOTOS_BY_WEIGHT * scene.weight))
    photos = _occluded(_spread_photos(scene, count), textures)
    views = store.features(f"{name} behind {_identity(textures)}", count, photos, extractor)
    few = count // PHOTOS_FOR_A_MIRRORED_ONE
    mirrors = map(mirrored, _spread_photos(scene, few))
    look_alikes = store.features(f"{name} mirrored", few, mirrors, extractor)
    stored = [StoredScene(views, weight, False, look_alikes, number)]
    if number % OVERLAY_EVERY == 1:
        # Half of the scenes lie between the two, which are then unlikely to be neighbours.
        other = scenes[number - len(scenes) // 2]
        own, foreign = (_overlaid(store, one, number, extractor) for one in (scene, other))
        stored.append(StoredScene(own, OVERLAID_WEIGHT * weight, False, foreign, number))
    return stored


def _overlaid(
    store: _Store, scene: TrainingScene, seed: int, extractor: ExtractConfig
) -> list[Path]:
    first = scene.photos[:LOOK_ALIKE_VIEWS]
    photos = (with_overlay(read(), seed) for read in first)
    return store.features(f"{_identity(scene.files)} overlay {seed}", len(first), photos, extractor)


def _rendered_scene(
    store: _Store,
    textures: Sequence[Path],
    seed: int,
    number: int,
    extractor: ExtractConfig,
    weight: float,
) -> list[StoredScene]:
    name = f"{_identity(textures)} {seed} {number} occluded"

    def views(count: int, surroundings: int | None) -> list[Path]:
        own = f"{name} {surroundings}"
        photos = rendered_photos(textures, count, [seed, number], surroundings)
        return store.features(own, count, _occluded(photos, textures), extractor)

    if (number + 1) % LOOK_ALIKE_STREET_EVERY:
        return [StoredScene(views(RENDERED_VIEWS, None), weight, True)]
    return [StoredScene(views(RENDERED_VIEWS, 1), weight, True, views(LOOK_ALIKE_VIEWS, 2))]


def _identity(files: Sequence[Path]) -> str:
    return name_for(*map(file_identity, files))


def _occluded(photos: Iterable[TrainingPhoto], textures: Sequence[Path]) -> Iterator[TrainingPhoto]:
    """A photo's own pixels seed its occluders, which then differ from those of every other."""
    for photo in photos:
        yield occluded(photo, textures, np.random.default_rng(int(photo.image.sum())))


def _spread_photos(scene: TrainingScene, count: int) -> Iterator[TrainingPhoto]:
    for number in np.linspace(0, len(scene.photos) - 1, count).round().astype(int):
        photo = scene.photos[number]()
        yield moved(photo, np.random.default_rng(number)) if scene.kind == "fixed" else photo
