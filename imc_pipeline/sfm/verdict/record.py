"""How far a scene's models can be trusted: a value, and the file that keeps it beside them.

Photos are named by their ids, as in the h5 files.
"""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Literal

from pydantic import TypeAdapter, ValidationError

from imc_pipeline.colmap.model_folder import VERDICT_NAME
from imc_pipeline.errors import InputError
from imc_pipeline.text import read_json

VERSION = 1
"""It rises when a field changes its meaning. New fields and new kinds of doubt leave it alone."""

PairStatus = Literal["agrees", "doubtful", "rejected", "unused"]


@dataclass(frozen=True)
class Doubt:
    """Why some photos of a model may be posed wrongly. Only verdicts of 0.4.0 have any: such photos
    are now left out."""

    kind: str
    """A fixed word for programs, such as "look-alike", "weakly-held" or "focal-length"."""
    photos: list[str]
    reason: str
    """For people: the evidence, and the cure where the evidence points to one."""


@dataclass(frozen=True)
class Frame:
    """What a model's coordinates mean."""

    source: Literal["gps", "positions", "poses"]
    is_aligned: bool = True
    """If not, the model has only the source's scale. GPS aligns it with east, north and up."""
    origin: list[float] | None = None
    """The latitude and longitude in degrees, and the altitude in metres, of the point (0, 0, 0).
    It goes into nothing that is made to be shared."""
    offset: list[float] | None = None
    """What was subtracted from given positions that lie far from zero, as a map grid's do."""
    residual: float | None = None
    """The median distance of the cameras from their positions, in metres."""
    outliers: list[str] = field(default_factory=list)
    """The photos whose positions disagree with the rest, and were ignored."""


@dataclass(frozen=True)
class ModelVerdict:
    folder: str
    """The name of the model's folder, such as "colmap" or "colmap-2"."""
    photos: list[str]
    doubts: list[Doubt] = field(default_factory=list)
    frame: Frame | None = None
    """None if its scale, its axes and its origin are arbitrary."""


@dataclass(frozen=True)
class Split:
    """Two groups of photos that match each other, and were kept apart all the same."""

    first: list[str]
    second: list[str]
    reason: str


@dataclass(frozen=True)
class PairVerdict:
    """What became of a pair that has enough matches to be verified."""

    a: str
    b: str
    """The lesser id, so that "a-b" is the pair's key in the h5 files."""
    inliers: int
    status: PairStatus
    """A model holds both photos and "agrees" with the matches. "rejected" matches were kept from
    the mapper, and other pairs are "unused". 0.4.0 also mapped "doubtful" ones."""
    reason: str = ""
    """Why it is doubtful or rejected."""


@dataclass(frozen=True)
class Verdict:
    models: list[ModelVerdict] = field(default_factory=list)
    """The largest first."""
    splits: list[Split] = field(default_factory=list)
    pairs: list[PairVerdict] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)
    """For each photo that is in no model, the cause and what to try."""
    notes: list[str] = field(default_factory=list)
    """What was done about the photos as a whole, as when an overlay's matches were ignored."""

    @property
    def doubtful(self) -> dict[str, list[Doubt]]:
        """The doubts about each placed photo that has any."""
        found: dict[str, list[Doubt]] = {}
        for doubt in (doubt for model in self.models for doubt in model.doubts):
            for photo in doubt.photos:
                found.setdefault(photo, []).append(doubt)
        return dict(sorted(found.items()))

    def as_json(self) -> str:
        return json.dumps({"version": VERSION} | asdict(self), indent=1) + "\n"


def read_verdict(scene_folder: Path, name: str = VERDICT_NAME) -> Verdict | None:
    """The verdict in a scene's folder. Models from before version 0.4 have none."""
    if not (path := scene_folder / name).is_file():
        return None
    content = read_json(path)
    version = content.get("version") if isinstance(content, dict) else None
    if version != VERSION:
        raise InputError(f"{path} is not a verdict of version {VERSION}: reconstruct again")
    try:
        return TypeAdapter(Verdict).validate_python(content)
    except ValidationError as error:
        where = ".".join(map(str, error.errors()[0]["loc"]))
        raise InputError(f"{path} is damaged at {where}: reconstruct again") from None
