"""A scene's stored models as what queries are placed against. No file of matches is read."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from imc_pipeline.challenge.belonging import own_provenance
from imc_pipeline.challenge.submission import Submission
from imc_pipeline.colmap.model_folder import MODEL_FOLDER, stored_models
from imc_pipeline.colmap.records import ColmapCamera, Posed
from imc_pipeline.config.load import load_config
from imc_pipeline.config.schema import Config
from imc_pipeline.engine.executor import Executor, Failure
from imc_pipeline.errors import InputError, some
from imc_pipeline.localisation import jobs, options
from imc_pipeline.photos.scenes import Scene
from imc_pipeline.pipeline.jobs import ImageFile
from imc_pipeline.sfm.from_results import SceneResults
from imc_pipeline.sfm.verdict.causes import Note
from imc_pipeline.sfm.verdict.record import Verdict, read_verdict

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class ReferencePhoto:
    model: str
    file: ImageFile
    posed: Posed
    pixels: np.ndarray
    """(M, 2) in COLMAP's frame: where it sees the (M, 3) `points`."""
    points: np.ndarray

    @property
    def camera(self) -> ColmapCamera:
        assert self.posed.camera is not None, "every image of a model has a camera"
        return self.posed.camera

    def points_of(self, keypoints: np.ndarray) -> np.ndarray:
        """The (N, 3) points of (N, 2) keypoints, or NaN.

        They go by position, since a model outlives the cache and the release that made it.
        """
        reach = options.SAME_KEYPOINT * options.pixel_of(self.camera.size)
        distances, nearest = KDTree(self.pixels).query(keypoints, distance_upper_bound=reach)
        # Of several keypoints near one observation, those that coincide with it are the true ones.
        least = np.full(len(self.pixels) + 1, np.inf)
        np.minimum.at(least, nearest, distances)
        nearest[distances > least[nearest]] = len(self.pixels)
        return np.vstack([self.points, np.full(3, np.nan)])[nearest]


@dataclass(frozen=True)
class Reference:
    scene: Scene
    folder: Path
    """The scene's results."""
    photos: dict[str, ReferencePhoto]
    """By id, of all the models: the smaller ones may be the look-alike sides of the largest."""
    config: Config
    """The settings that the models' matches were made with, as far as they are known."""

    @classmethod
    def read(cls, scenes: list[Scene], results: Path, executor: Executor) -> Self:
        if not results.is_dir():
            raise InputError(f"{results} is no folder: give the output of `imc reconstruct`")
        sources = (submission := Submission(results)).find(scenes)
        held = [
            s for s in scenes if s.label in sources and stored_models(results / sources[s.label])
        ]
        if not held:
            place = results / next(iter(sources.values())) / MODEL_FOLDER
            raise InputError(f"there is no model in {place}: `imc reconstruct` builds one")
        if len(held) > 1:
            raise InputError(f"choose one of {some([s.label for s in held])} with --scenes")
        scene, source = held[0], sources[held[0].label]
        provenance = own_provenance(submission, scene, source)
        verdict = read_verdict(results / source) or Verdict()
        masks = SceneResults(scene, submission, source).masks()
        ids, photos, absent = {scene.file_name(photo): photo for photo in scene.images}, {}, []
        folders = stored_models(results / source)
        found = dict(executor.map(jobs.read_observations, folders, "Reading models"))
        for folder in reversed(folders):
            if isinstance(images := found[folder], Failure):
                raise InputError(f"reading the model in {folder} failed: {images.reason}")
            for name, (posed, pixels, points) in images.items():
                if name not in ids:
                    absent.append(name)
                elif len(points) and ids[name] not in verdict.doubtful:
                    file = ImageFile(scene.images[ids[name]].absolute(), masks.get(name))
                    photos[ids[name]] = ReferencePhoto(folder.name, file, posed, pixels, points)
        if absent:
            log.warning("%s lacks photos of the model: %s", scene.photo_folder, some(absent))
        config = _config(provenance.config if provenance else None, verdict)
        return cls(scene, results / source, dict(sorted(photos.items())), config)


def _config(table: dict | None, verdict: Verdict) -> Config:
    config = load_config() if table is None else Config.model_validate(table)
    if Note.ROTATION_SEARCH not in verdict.notes:
        return config
    extract = config.extract.model_copy(update={"rotation_search": True})
    return config.model_copy(update={"extract": extract})
