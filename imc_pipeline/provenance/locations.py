"""Where a run's cache and masks lie.

Even a relative path may lead through the user's home folder, so these are kept out of the
provenance, in a hidden file beside it.
"""

import json
import os
from dataclasses import asdict, dataclass, field
from pathlib import Path

from pydantic import TypeAdapter

from imc_pipeline.engine.atomic import write_cache_file
from imc_pipeline.engine.ledger import HIDDEN_FOLDER

_NAME = f"{HIDDEN_FOLDER}/locations.json"


@dataclass(frozen=True)
class Locations:
    cache: str = ""
    """From the scene's folder of results."""
    masks: dict[str, str] = field(default_factory=dict)
    """By image id, each from its photo's folder."""

    @property
    def shareable_cache(self) -> str:
        """Without the folders that it leads through, and so unchanged for the default cache."""
        *above, name = self.cache.split(os.sep)  # noqa: PTH206
        return "/".join([*(part for part in above if part == os.pardir), name])

    def write(self, folder: Path) -> None:
        write_cache_file(folder / _NAME, json.dumps(asdict(self)).encode())


def read_locations(folder: Path) -> Locations:
    """Empty for a run of 0.4.0 or earlier, and for one that was copied without its hidden files."""
    try:
        return TypeAdapter(Locations).validate_python(json.loads((folder / _NAME).read_bytes()))
    except (OSError, ValueError):
        return Locations()


def cache_of(folder: Path) -> Path | None:
    """That of the run in a scene's folder, unless it has gone or has been left behind."""
    way = read_locations(folder).cache
    return folder / way if way and (folder / way).is_dir() else None
