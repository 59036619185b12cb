"""The record, beside a scene's h5 files, of what made them."""

import json
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ValidationError

from imc_pipeline.engine.atomic import finish_swaps, write_text
from imc_pipeline.errors import InputError
from imc_pipeline.provenance.sharing import without_paths
from imc_pipeline.provenance.summary import SceneSummary
from imc_pipeline.text import read_text

FILE_NAME = "provenance.json"


class ImageRecord(BaseModel):
    sha256: str
    mask_sha256: str | None
    features_key: str
    features_digest: str


class SourceRecord(BaseModel):
    """One of the sources that a run joined, or took from files."""

    name: str
    """Its name in the config, or that of its files."""
    imported: Literal["features", "matches"] | None = None
    """What came from the files of a method that is not known. Matches come with their features."""
    stages: dict[str, Any] = {}
    """The settings of the stages that ran, by their names."""
    weights: dict[str, str] = {}


class Provenance(BaseModel):
    version: Literal[1] = 1
    summary: SceneSummary | None = None
    """None in the record of a run that was stopped, which 0.3.0 and earlier left behind."""
    config: dict[str, Any]
    device: str
    versions: dict[str, str]
    weights: dict[str, str]
    """The SHA-256 of each stage's weights file."""
    cache: str
    """The cache folder, relative to the scene's. `Locations` has the whole way to a distant one."""
    method_keys: dict[str, str]
    images: dict[str, ImageRecord]
    multiview_digest: str | None = None
    """Of the features and the multiview matches: what a COLMAP model is built from."""
    sources: list[SourceRecord] = []
    """Empty if the config's own stages were the only source."""
    tentative_index: str | None = None
    """The key under which the cache lists the matches that went to verification."""
    independent_pairs: bool = True
    """False if a pair's matches depend on the scene's other pairs, through its keypoints."""
    chosen_pairs: list[str] | None = None
    """The keys of the pairs that were chosen, if the h5 files also hold the others, empty."""

    def every_source(self) -> list[SourceRecord]:
        """Also where the config's own stages were the only one."""
        if self.sources:
            return self.sources
        stages = {stage: self.config[stage] for stage in self.method_keys}
        return [SourceRecord(name="", stages=stages, weights=self.weights)]

    def write(self, folder: Path) -> None:
        record = without_paths(self.model_dump(mode="json"))
        write_text(folder / FILE_NAME, json.dumps(record, indent=2, ensure_ascii=False) + "\n")


def read_provenance(folder: Path) -> Provenance:
    finish_swaps(folder)
    if not (folder / FILE_NAME).is_file():
        raise InputError(f"{folder} has no {FILE_NAME}: `imc run` did not write it")
    return parse_provenance(folder / FILE_NAME)


def parse_provenance(path: Path) -> Provenance:
    try:
        return Provenance.model_validate_json(read_text(path))
    except ValidationError as error:
        raise InputError(f"{path} is damaged, or is not from this version of `imc run`") from error
