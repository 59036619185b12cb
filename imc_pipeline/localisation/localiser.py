"""Retrieving a model's photos for each query, matching them, and placing the query."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from imc_pipeline.colmap.records import HALF_PIXEL, MIN_MATCHES, ColmapCamera, ColmapImage
from imc_pipeline.engine.cache import Cache
from imc_pipeline.engine.digests import digest
from imc_pipeline.engine.executor import Executor, Failure
from imc_pipeline.errors import InputError
from imc_pipeline.localisation import jobs, options
from imc_pipeline.localisation.records import Placed, Query, View
from imc_pipeline.localisation.reference import Reference
from imc_pipeline.photos.images import read_header
from imc_pipeline.photos.scenes import Pair, Scene
from imc_pipeline.pipeline.inputs import CheckedImages, SceneInput, check_images, check_methods
from imc_pipeline.pipeline.jobs import ImageFile
from imc_pipeline.pipeline.scene import Attempt, SceneOutcome, ScenePipeline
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
        matched, failed = self.matched(queries, cameras, retrieve)
        found: dict[str, Placed | str] = dict(failed)
        work = partial(jobs.place, seed=self.pipeline.config.seed % 2**31)
        count = len(queries.images) - len(failed)
        for query, placed in self.colmap.map(work, matched, "Placing queries", count):
            found[query.image.name] = placed.reason if isinstance(placed, Failure) else placed
        return dict(sorted(found.items()))

    def matched(
        self, queries: Scene, cameras: Cameras, retrieve: int
    ) -> tuple[Iterator[Query], dict[str, str]]:
        """The queries with their matches, which are read one by one, and why the others failed."""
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
        # Without one of its pairs, a look-alike might stand alone where it has a rival.
        failed |= {
            query: f"a worker died while matching it with {photo}: repeat the command"
            for query, photos in retrieved.items()
            for photo in photos
            if _key(query, photo) not in outcome.verified.done
        }
        matched = (
            self._query(queries, query, starts[query], retrieved[_QUERY + query], outcome)
            for query in readable
            if _QUERY + query not in failed
        )
        names = {_QUERY + query: queries.file_name(query) for query in queries.images}
        return matched, {names[q]: without_paths(why) for q, why in failed.items() if q in names}

    def _match(
        self,
        files: Mapping[str, ImageFile],
        checked: CheckedImages,
        retrieved: Mapping[str, list[str]],
    ) -> SceneOutcome:
        pairs = {_key(q, p)[0] for q, photos in retrieved.items() for p in photos}
        used = {
            photo: self.reference.photos[photo].file for own in retrieved.values() for photo in own
        }
        used |= {query: files[query] for query in retrieved}
        digests = self.checked.digests | checked.digests
        given = SceneInput(self.reference.scene, used, pairs)
        return self.pipeline.run(given, CheckedImages({name: digests[name] for name in used}, {}))

    def _query(
        self,
        queries: Scene,
        query: str,
        camera: ColmapCamera,
        photos: list[str],
        outcome: SceneOutcome,
    ) -> Query:
        caches, header, views = self.pipeline.caches, read_header(queries.images[query]), []

        def keypoints(image: str) -> np.ndarray:
            return caches.features.read(outcome.found.features[image].key).keypoints + HALF_PIXEL

        for photo in photos:
            matches = caches.inliers.read(outcome.verified.done[_key(_QUERY + query, photo)].key)
            if len(matches) < MIN_MATCHES:
                continue
            own, name = self.reference.photos[photo], self.reference.scene.file_name(photo)
            theirs = read_header(own.file.path)
            views.append(
                View(
                    own.model,
                    image := ColmapImage(name, 0, own.camera, keypoints(photo)),
                    own.posed,
                    own.points_of(image.keypoints),
                    (matches if _QUERY + query > photo else matches.swapped()).indices,
                    matches.overlap,
                    is_same_camera=header.camera is not None and header.camera == theirs.camera,
                    is_mirrored=(header.orientation in MIRRORING)
                    != (theirs.orientation in MIRRORING),
                )
            )
        return Query(
            ColmapImage(queries.file_name(query), 0, camera, keypoints(_QUERY + query)), views
        )


def _key(query: str, photo: str) -> tuple[Pair, Attempt]:
    """Of their verified matches."""
    return (max(query, photo), min(query, photo)), ("multiview", None)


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
