"""A run's cache folder, and the key under which each result lies in it."""

import importlib.util
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from imc_pipeline.config.schema import MethodConfig
from imc_pipeline.engine.cache import Cache, Receipt
from imc_pipeline.engine.digests import digest, file_digest
from imc_pipeline.engine.stores import FileStore, TableStore
from imc_pipeline.records import Anchors, Features, Matches
from imc_pipeline.version import __version__
from imc_pipeline.weights.files import weights_file

FORMAT = "v1"


@dataclass(frozen=True)
class Passed:
    """The record of a check that found nothing wrong."""


class Caches:
    """The results of every stage. Keys hold no paths, so any runs may share one folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder.resolve()
        root = self.folder / FORMAT
        self._tables = [
            TableStore(root / name) for name in ("checks", "anchors", "match", "filter", "verify")
        ]
        checks, anchors, matches, filtered, inliers = self._tables
        self.features_folder = root / "extract"
        self.features = Cache(Features, FileStore(self.features_folder))
        self.checks = Cache(Passed, checks)
        self.anchors = Cache(Anchors, anchors)
        self.matches = Cache(Matches, matches)
        self.filtered = Cache(Matches, filtered)
        self.inliers = Cache(Matches, inliers)

    def added(self) -> dict[str, int]:
        """How many results each stage has added so far."""
        return {
            "extract": self.features.added,
            "anchors": self.anchors.added,
            "match": self.matches.added,
            "filter": self.filtered.added,
            "verify": self.inliers.added,
        }

    def close(self) -> None:
        for table in self._tables:
            table.close()


@dataclass(frozen=True)
class Method:
    """A way to do the extract, anchors, match or filter stage."""

    settings: MethodConfig
    device: str
    weights_digest: str | None
    key: str
    """Covers all that decides the stage's results, but for its inputs."""

    @classmethod
    def of(cls, settings: MethodConfig, device: str) -> Self:
        weights = weights_file(settings)
        weights_digest = file_digest(weights) if weights else None
        key = digest(
            __version__,
            settings.model_dump(mode="json", exclude={"weights"}),
            weights_digest,
            _plugin_digest(settings.method),
            device,
        )
        return cls(settings, device, weights_digest, key)


def _plugin_digest(method: str) -> str | None:
    """The digest of the file of a user's `module:callable`, so that editing it takes effect."""
    module, colon, _ = method.partition(":")
    with suppress(ImportError, ValueError):  # Loading the method says what is wrong.
        if colon and (spec := importlib.util.find_spec(module)) and spec.origin:
            return file_digest(Path(spec.origin))
    return None


def anchors_key(method_key: str, a: str, b: str) -> str:
    """`a` and `b` are the digests of the two images' features."""
    return digest(method_key, a, b)


def matches_key(method_key: str, a: str, b: str, anchors: Receipt | None) -> str:
    return digest(method_key, a, b, anchors.digest if anchors else None)
