"""config.json: who made a submission, and how the benchmark is to read it."""

import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from imc_pipeline.config.explain import suggest
from imc_pipeline.errors import InputError
from imc_pipeline.text import read_json

Name = Annotated[str, Field(pattern=r"^[a-z0-9.-]+$")]
Label = Annotated[str, Field(pattern=r"^[a-z0-9._-]+$")]
PLACEHOLDERS = {"authors": "Your name", "contact_email": "you@example.com"}
"""What submission/metadata.json holds until it is filled in."""


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", strict=True)


class Metadata(Table):
    publish_anonymously: bool
    authors: str
    contact_email: str
    method_name: str
    method_description: str
    link_to_website: str = ""
    link_to_pdf: str = ""
    under_review: bool = False
    under_review_override: str = ""


class Entry(Metadata):
    """The file that `pack` takes. A name that it leaves out is made from `method_name`."""

    json_label: Label | None = None
    keypoint: Name | None = None
    descriptor: Name | None = None
    custom_matches_name: Name | None = None


class Common(Table):
    json_label: Label
    keypoint: Name
    descriptor: Name
    num_keypoints: int
    pairwise_keypoints: Literal[False] = False


class CustomMatches(Table):
    use_custom_matches: Literal[True]
    custom_matches_name: Name


class CustomStereo(CustomMatches):
    geom: dict[Literal["method"], Literal["cv2-8pt"]] = Field(min_length=1)


class CustomMultiview(CustomMatches):
    colmap: dict[str, Any] = Field({}, max_length=0)


Model = TypeVar("Model", bound=Table)


def parse(model: type[Model], value: Any, where: str) -> Model:
    """Validate a JSON object, or say in one line what is wrong with it."""
    try:
        return model.model_validate(value)
    except ValidationError as error:
        # A misspelt key is also a missing one, and the spelling is the cause.
        problem = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    key = ".".join(map(str, problem["loc"]))
    if not key:
        cause = f"must be an object with the keys {', '.join(model.model_fields)}"
    elif problem["type"] == "extra_forbidden":
        cause = f"unknown key {key!r}: {suggest(key, model.model_fields)}"
    elif problem["type"] == "missing":
        cause = f"{key} is missing"
    else:
        cause = f"{key} {problem['msg'].partition(' ')[2]}, not {problem['input']!r}"
    raise InputError(f"{where}: {cause}")


def read_entry(path: Path) -> Entry:
    """Read the metadata template, or take the same from a config.json."""
    value = read_json(path)
    if isinstance(value, list) and len(value) == 1:
        value = value[0]
    if isinstance(value, dict) and isinstance(value.get("metadata"), dict):
        common = value.get("config_common")
        names = common.items() if isinstance(common, dict) else ()
        value = value["metadata"] | {key: v for key, v in names if key in Entry.model_fields}
    return parse(Entry, value, str(path))


def method_config(entry: Entry, datasets: Iterable[str], category: int) -> dict[str, Any]:
    """The one method that config.json lists."""
    plain = unicodedata.normalize("NFKD", entry.method_name).encode("ascii", "ignore").decode()
    name = "-".join(re.findall("[a-z0-9]+", plain.lower())) or "method"
    method: dict[str, Any] = {
        "metadata": entry.model_dump(include=set(Metadata.model_fields), exclude_unset=True),
        "config_common": {
            "json_label": entry.json_label or f"{name}-{category}",
            "keypoint": entry.keypoint or name,
            "descriptor": entry.descriptor or name,
            "num_keypoints": category,
        },
    }
    for dataset in datasets:
        for task, own in ("stereo", {"geom": {"method": "cv2-8pt"}}), ("multiview", {"colmap": {}}):
            # Under one name, the benchmark would import one task's matches over the other's.
            matches = f"{entry.custom_matches_name or name}-{task}"
            custom = {"use_custom_matches": True, "custom_matches_name": matches}
            method[f"config_{dataset}_{task}"] = custom | own
    return method
