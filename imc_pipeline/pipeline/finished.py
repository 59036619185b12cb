"""Reading back what a finished run found on the way to its h5 files."""

from functools import cached_property
from pathlib import Path
from typing import Self, TypeVar

from imc_pipeline.config.schema import Config
from imc_pipeline.errors import InputError
from imc_pipeline.photos.scenes import Pair
from imc_pipeline.pipeline.cache_folder import Caches, pair_result_key
from imc_pipeline.pipeline.stage_order import ANCHORS, MATCH
from imc_pipeline.provenance.locations import read_locations
from imc_pipeline.provenance.record import ImageRecord, read_provenance
from imc_pipeline.records import Anchors, Features, Matches

Found = TypeVar("Found", bound=Matches)


class FinishedScene:
    """One `OUT/<dataset>/<scene>` folder with its cache. Use it in a `with` block.

    A pair may be named in either order: column 0 of its indices is for the image named first.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.provenance = read_provenance(folder)
        if self.provenance.summary is None:
            raise InputError(f"the run in {folder} did not finish: repeat its command")
        self.summary = self.provenance.summary
        self.config = Config.model_validate(self.provenance.config)
        self._caches = Caches(folder / (read_locations(folder).cache or self.provenance.cache))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._caches.close()

    def features(self, image: str) -> Features:
        return self._caches.features.read(self._image(image).features_key)

    def anchors(self, a: str, b: str) -> Anchors:
        """Empty where the run found no usable anchors, or looked for none."""
        key = self._anchors_key(a, b)
        return (
            _in_order(self._caches.pairs[ANCHORS.name].read(key), a, b) if key else Anchors.empty()
        )

    def raw_matches(self, a: str, b: str) -> Matches:
        """The matcher's output, before any filter, threshold or verification."""
        if MATCH.name not in self.provenance.method_keys:
            return self.tentative(a, b)
        seeds = self._anchors_key(a, b)
        found = self._caches.pairs[ANCHORS.name].find(seeds) if seeds else None
        method = self.provenance.method_keys[MATCH.name]
        key = pair_result_key(method, *self._digests(a, b), [found])
        return _in_order(self._caches.pairs[MATCH.name].read(key), a, b)

    def tentative(self, a: str, b: str) -> Matches:
        """The matches that went to verification, from any kind of source."""
        if self.provenance.tentative_index is None:  # Releases up to 0.3.0 kept no index.
            if self.config.filter.method != "none":
                raise InputError(f"the run in {self._folder} has no index of its filtered matches")
            return self.raw_matches(a, b)
        table, keys = self._tentative_keys
        if (key := keys.get((max(a, b), min(a, b)))) is None:
            raise InputError(f"the run in {self._folder} did not match {a!r} with {b!r}")
        return _in_order(self._caches.pairs[table].read(key), a, b)

    @cached_property
    def _tentative_keys(self) -> tuple[str, dict[Pair, str]]:
        index = self._caches.indexes.read(self.provenance.tentative_index or "")
        return index.table, index.keys()

    def _anchors_key(self, a: str, b: str) -> str | None:
        method = self.provenance.method_keys.get(ANCHORS.name)
        return pair_result_key(method, *self._digests(a, b), []) if method else None

    def _digests(self, a: str, b: str) -> tuple[str, str]:
        return self._image(max(a, b)).features_digest, self._image(min(a, b)).features_digest

    def _image(self, name: str) -> ImageRecord:
        if name not in self.provenance.images:
            raise InputError(f"the run in {self._folder} has no features for {name!r}")
        return self.provenance.images[name]


def _in_order(stored: Found, a: str, b: str) -> Found:
    return stored if a > b else stored.swapped()
