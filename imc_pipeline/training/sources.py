"""Extracting the features of the matchers' training views once, into the run's folder."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np
from tqdm import tqdm

from imc_pipeline.config.schema import ExtractConfig
from imc_pipeline.errors import InputError
from imc_pipeline.records import Features, Photo
from imc_pipeline.stages.extract import load_extractor
from imc_pipeline.training.places import Place, Shot, file_identity
from imc_pipeline.training.store import extractor_identity, name_for
from imc_pipeline.training.views import VIEWS_OF_A_TOWN, View, moved, rendered_shots

PHOTOS_BY_WEIGHT = 4
"""Of a large place, so many photos are used for each unit of its weight: their pairs are plenty."""
RENDERED_SHARE = 0.45
"""Where there are real places too, this share of the pairs comes from rendered ones."""


@dataclass(frozen=True)
class StoredPlace:
    views: list[Path]
    weight: float
    rendered: bool


def prepare_views(
    places: Sequence[Place],
    extractors: Sequence[ExtractConfig],
    towns: int,
    seed: int,
    folder: Path,
    device: str,
) -> list[StoredPlace]:
    """The real places, by the first extractor, and `towns` rendered ones, by each in turn.

    The lone photos paper the rendered places.
    """
    loaded: Callable[[ExtractConfig, str], Callable[[Photo], Features]] = cache(load_extractor)

    def stored(
        name: str, count: int, shoot: Callable[[], Iterator[Shot]], extractor: ExtractConfig
    ) -> list[Path]:
        own = folder / name_for(extractor_identity(extractor), name)
        paths = [own / f"{number}.npz" for number in range(count)]
        if not all(path.exists() for path in paths):
            for path, shot in zip(paths, shoot(), strict=True):
                if not path.exists():
                    View.of(shot, loaded(extractor, device)).save(path)
        return paths

    real = [place for place in places if len(place.files) > 1]
    papers = [place.files[0] for place in places if place.kind == "lone"]
    if not real and not (papers and towns):
        raise InputError("nothing to train on: give posed scenes, or photos and --towns above 0")
    prepared, total = [], sum(place.weight for place in real)
    for place in tqdm(real, desc="real places", disable=None):
        count = min(len(place.files), round(PHOTOS_BY_WEIGHT * place.weight))
        name = name_for(*map(file_identity, place.files))
        paths = stored(name, count, partial(_spread_shots, place, count), extractors[0])
        prepared.append(StoredPlace(paths, (1 - RENDERED_SHARE) * place.weight / total, False))
    paper = name_for(*map(file_identity, papers))
    for number in tqdm(range(towns if papers else 0), desc="rendered places", disable=None):
        shoot = partial(rendered_shots, papers, np.random.default_rng([seed, number]))
        extractor = extractors[number % len(extractors)]
        paths = stored(f"{paper} {seed} {number}", VIEWS_OF_A_TOWN, shoot, extractor)
        prepared.append(StoredPlace(paths, RENDERED_SHARE / towns, True))
    return prepared


def _spread_shots(place: Place, count: int) -> Iterator[Shot]:
    for number in np.linspace(0, len(place.shots) - 1, count).round().astype(int):
        shot = place.shots[number]()
        yield moved(shot, np.random.default_rng(number)) if place.kind == "fixed" else shot
