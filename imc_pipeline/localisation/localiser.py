"""Retrieving a model's photos for each query, matching them, and placing the query."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Self

import numpy as np

from imc_pipeline.colmap.records import HALF_PIXEL, MIN_MATCHES, ColmapCamera, ColmapImage
from imc_pipeline.engine.cache import Cache
from imc_pipeline.engine.digests import digest
from imc_pipeline.engine.executor import Executor, Failure
from imc_pipeline.errors import InputError
from imc_pipeline.localisation import jobs, options
from imc_pipeline.localisation.records import Placed, Query, Refusal, View
from imc_pipeline.localisation.reference import Reference
from imc_pipeline.photos.images import read_header
from imc_pipeline.photos.scenes import Scene
from imc_pipeline.pipeline.inputs import CheckedImages, SceneInput, check_images, check_methods
from imc_pipeline.pipeline.jobs import ImageFile
from imc_pipeline.pipeline.scene import SceneOutcome, ScenePipeline
from imc_pipeline.pipeline.sources.sparse import extract
from imc_pipeline.provenance.sharing import without_paths
from imc_pipeline.retrieval.index import Index
from imc_pipeline.sfm.calibration.given import Cameras
from imc_pipeline.sfm.calibration.priors import initial_cameras
from imc_pipeline.sfm.disambiguation.orientation import MIRRORING

_QUERY = "query/"
"""No photo's id holds a slash, so with this before it a query's is never one of the model's."""
_CHECKED = 3
"""So many of the model's photos show whether the extractor finds their keypoints again."""


@dataclass(frozen=True)
class Localiser:
    """A loaded model. A query's cost does not depend on the model's size, but for the index."""

    reference: Reference
    pipeline: ScenePipeline
    colmap: Executor
    checked: CheckedImages
    index: Index

    @classmethod
    def of(cls, reference: Reference, pipeline: ScenePipeline, colmap: Executor) -> Self:
        """The index is kept in the cache, and is built if it is not there."""
        pipeline = replace(pipeline, tasks=("multiview",))
        files = {photo: own.file for photo, own in reference.photos.items()}
        given = SceneInput(reference.scene, files, set())
        (checked,) = check_images(pipeline.cpu, pipeline.caches, [given], skip_unreadable=False)
        check_methods(pipeline.networks, pipeline.caches, list(pipeline.methods.values()))
        indexes = Cache(Index, pipeline.caches.indexes.store)
        key = digest(pipeline.describing.key, pipeline.config.seed, checked.digests)
        if not indexes.find(key):
            _check_extractor(reference, pipeline, given, checked)
            extracted = extract(pipeline.resources, pipeline.describing, given, checked)
            for photo, cause in extracted.failed.items():
                raise InputError(f"no features for {files[photo].path}: {cause}")
            indexes.put(key, pipeline.index(extracted.done), 0.0)
        return cls(reference, pipeline, colmap, checked, indexes.read(key))

    def localise(self, queries: Scene, cameras: Cameras, retrieve: int) -> dict[str, Placed | str]:
        """By file name, each query's pose, or why it has none."""
        found: dict[str, Placed | str] = {}

        def matched() -> Iterator[Query]:
            for name, query in self.matched(queries, cameras, retrieve):
                if isinstance(query, str):
                    found[name] = query
                else:
                    yield query

        work = partial(jobs.place, seed=self.pipeline.config.seed % 2**31)
        for query, placed in self.colmap.map(work, list(matched()), "Placing queries"):
            found[query.image.name] = placed.reason if isinstance(placed, Failure) else placed
        return dict(sorted(found.items()))

    def matched(
        self, queries: Scene, cameras: Cameras, retrieve: int
    ) -> Iterator[tuple[str, Query | str]]:
        """Each query's file name with its matches, or with why it has none."""
        pipeline, caches = self.pipeline, self.pipeline.caches
        files = {
            _QUERY + query: ImageFile(path.absolute()) for query, path in queries.images.items()
        }
        given = SceneInput(self.reference.scene, files, set())
        (checked,) = check_images(pipeline.cpu, caches, [given], skip_unreadable=True)
        readable = [query for query in queries.images if _QUERY + query in checked.digests]
        starts, _ = initial_cameras(queries, readable, cameras, self.colmap)
        extracted = extract(pipeline.resources, pipeline.describing, given, checked)
        retrieved = {
            query: self.index.ranked(caches.features.read(receipt.key).descriptors)[:retrieve]
            for query, receipt in extracted.done.items()
        }
        outcome = self._match(files, checked, retrieved)
        failed = checked.unreadable | extracted.failed | outcome.found.failed_images
        for query in queries.images:
            name, own = queries.file_name(query), _QUERY + query
            if own in failed:
                yield name, without_paths(failed[own])
            else:
                yield (
                    name,
                    self._query(name, own, files[own].path, starts[query], retrieved[own], outcome),
                )

    def _match(
        self,
        files: Mapping[str, ImageFile],
        checked: CheckedImages,
        retrieved: Mapping[str, list[str]],
    ) -> SceneOutcome:
        pairs = {(max(q, p), min(q, p)) for q, photos in retrieved.items() for p in photos}
        used = {
            photo: self.reference.photos[photo].file for own in retrieved.values() for photo in own
        }
        used |= {query: files[query] for query in retrieved}
        digests = self.checked.digests | checked.digests
        given = SceneInput(self.reference.scene, used, pairs)
        return self.pipeline.run(given, CheckedImages({name: digests[name] for name in used}, {}))

    def _query(
        self,
        name: str,
        query: str,
        path: Path,
        camera: ColmapCamera,
        photos: list[str],
        outcome: SceneOutcome,
    ) -> Query | str:
        caches, header, views = self.pipeline.caches, read_header(path), []

        def keypoints(image: str) -> np.ndarray:
            return caches.features.read(outcome.found.features[image].key).keypoints + HALF_PIXEL

        for photo in photos:
            pair = max(query, photo), min(query, photo)
            # Without a pair, a look-alike might stand alone where it has a rival.
            if not (receipt := outcome.verified.done.get((pair, ("multiview", None)))):
                return f"a worker died while matching it with {photo}: repeat the command"
            if len(matches := caches.inliers.read(receipt.key)) < MIN_MATCHES:
                continue
            own = self.reference.photos[photo]
            theirs = read_header(own.file.path)
            if (header.orientation in MIRRORING) != (theirs.orientation in MIRRORING):
                return Refusal.MIRRORED
            assert own.posed.camera is not None
            image = ColmapImage(
                self.reference.scene.file_name(photo), 0, own.posed.camera, keypoints(photo)
            )
            indices = (matches if query > photo else matches.swapped()).indices
            is_same = header.camera is not None and header.camera == theirs.camera
            points = own.points_of(image.keypoints)
            views.append(
                View(own.model, image, own.posed, points, indices, matches.overlap, is_same)
            )
        return Query(ColmapImage(name, 0, camera, keypoints(query)), views)


def _check_extractor(
    reference: Reference, pipeline: ScenePipeline, given: SceneInput, checked: CheckedImages
) -> None:
    """Before all the photos are extracted, refuse settings that find other keypoints."""
    photos = list(given.files)[:: len(given.files) // _CHECKED + 1]
    sample = CheckedImages({photo: checked.digests[photo] for photo in photos}, {})
    shares = []
    for photo, receipt in extract(
        pipeline.resources, pipeline.describing, given, sample
    ).done.items():
        keypoints = pipeline.caches.features.read(receipt.key).keypoints + HALF_PIXEL
        own = reference.photos[photo]
        shares.append(np.isfinite(own.points_of(keypoints)[:, 0]).sum() / len(own.points))
    if shares and max(shares) < options.FEWEST_REFOUND:
        raise InputError(
            f"{pipeline.config.extract.method} finds only {max(shares):.0%} of the keypoints of "
            f"the model in {reference.folder}. Give the settings that made it, or triangulate it "
            "again in another folder, with `imc reconstruct --poses` and that model"
        )
