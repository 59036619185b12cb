"""Extracting the features of the matchers' training photos once, into the run's folder."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache, partial
from pathlib import Path

import numpy as np
from tqdm import tqdm

from imc_pipeline.config.schema import ExtractConfig
from imc_pipeline.errors import InputError
from imc_pipeline.records import Features, Photo
from imc_pipeline.stages.extract import load_extractor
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
PHOTOS_IN_MEMORY = 600
"""With their synthetic views, so many photos' features take 4 GB."""
_load = lru_cache(PHOTOS_IN_MEMORY)(PosedFeatures.load)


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
        return [_load(self.views[n]) for n in rng.permutation(len(self.views))[:count]]

    def draw_look_alike(self, rng: np.random.Generator) -> PosedFeatures:
        return _load(self.look_alikes[rng.integers(len(self.look_alikes))])


def drawn_scenes(
    scenes: Sequence[StoredScene], rng: np.random.Generator, evenly: bool = False
) -> list[StoredScene]:
    """The scenes to try for one pair, by their weights or `evenly`."""
    weights = np.array([1 if evenly else scene.weight for scene in scenes])
    return [scenes[n] for n in rng.choice(len(scenes), ATTEMPTS, p=weights / weights.sum())]


class _Store:
    def __init__(self, folder: Path, device: str) -> None:
        self.folder = folder
        self.extractor: Callable[[ExtractConfig], Callable[[Photo], Features]] = cache(
            partial(load_extractor, device=device)
        )

    def features(
        self, name: str, count: int, photos: Iterable[TrainingPhoto], extractor: ExtractConfig
    ) -> list[Path]:
        """The files of `count` photos, which are read only if a file is missing."""
        own = self.folder / name_for(extractor_identity(extractor), name, str(count))
        paths = [own / f"{number}.npz" for number in range(count)]
        if not all(path.exists() for path in paths):
            for path, photo in zip(paths, photos, strict=True):
                if not path.exists():
                    PosedFeatures.of(photo, self.extractor(extractor)).save(path)
        return paths


def store_scenes(
    scenes: Sequence[TrainingScene],
    extractors: Sequence[ExtractConfig],
    towns: int,
    seed: int,
    folder: Path,
    device: str,
) -> list[StoredScene]:
    """The real scenes, by the first extractor, and `towns` rendered ones, by each in turn.

    The lone photos texture the rendered scenes, and the occluders of all scenes.
    """
    real = [scene for scene in scenes if len(scene.files) > 1]
    textures = [scene.files[0] for scene in scenes if scene.kind == "lone"]
    if not real and not (textures and towns):
        raise InputError("nothing to train on: give posed scenes, or photos and --towns above 0")
    store = _Store(folder, device)
    stored = [*_real_scenes(store, real, textures, extractors[0])]
    for number in tqdm(range(towns if textures else 0), desc="rendered scenes", disable=None):
        extractor, weight = extractors[number % len(extractors)], RENDERED_SHARE / towns
        stored.append(_rendered_scene(store, textures, seed, number, extractor, weight))
    return stored


def _real_scenes(
    store: _Store,
    scenes: Sequence[TrainingScene],
    textures: Sequence[Path],
    extractor: ExtractConfig,
) -> Iterator[StoredScene]:
    total = sum(scene.weight for scene in scenes)
    for number, scene in enumerate(tqdm(scenes, desc="real scenes", disable=None)):
        name, weight = _identity(scene.files), (1 - RENDERED_SHARE) * scene.weight / total
        count = min(len(scene.files), round(PHOTOS_BY_WEIGHT * scene.weight))
        photos = _occluded(_spread_photos(scene, count), textures)
        views = store.features(f"{name} behind {_identity(textures)}", count, photos, extractor)
        few = count // PHOTOS_FOR_A_MIRRORED_ONE
        mirrors = map(mirrored, _spread_photos(scene, few))
        look_alikes = store.features(f"{name} mirrored", few, mirrors, extractor)
        yield StoredScene(views, weight, False, look_alikes, number)
        if number % OVERLAY_EVERY == 1:
            # Half of the scenes lie between the two, which are then unlikely to be neighbours.
            other = scenes[number - len(scenes) // 2]
            own, foreign = (_overlaid(store, one, number, extractor) for one in (scene, other))
            yield StoredScene(own, OVERLAID_WEIGHT * weight, False, foreign, number)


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
) -> StoredScene:
    name = f"{_identity(textures)} {seed} {number} occluded"

    def views(count: int, surroundings: int | None) -> list[Path]:
        own = f"{name} {surroundings}"
        photos = rendered_photos(textures, count, [seed, number], surroundings)
        return store.features(own, count, _occluded(photos, textures), extractor)

    if (number + 1) % LOOK_ALIKE_STREET_EVERY:
        return StoredScene(views(RENDERED_VIEWS, None), weight, True)
    return StoredScene(views(RENDERED_VIEWS, 1), weight, True, views(LOOK_ALIKE_VIEWS, 2))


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
