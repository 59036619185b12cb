"""The installed libraries behind a stage's results, so that an upgrade never meets old results."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib import metadata
from typing import NamedTuple

from imc_pipeline.engine.digests import digest
from imc_pipeline.pipeline.stage_order import VERIFY
from imc_pipeline.provenance.versions import FOR_MATCHING, FOR_VERIFYING, NUMERICS

_METHODS_FROM_KORNIA = "aliked", "disk", "hardnet", "lightglue"


class Library(NamedTuple):
    name: str
    version: str
    files: str
    """A digest of what was installed. Research code keeps one version through all its commits."""


def of_stage(stage: str, method: str = "") -> list[str]:
    """The names of those that our own code in a stage computes with."""
    own = FOR_VERIFYING if stage == VERIFY else FOR_MATCHING
    return [*NUMERICS, *own, *["kornia"] * (method in _METHODS_FROM_KORNIA)]


def providing(packages: Iterable[str]) -> tuple[Library, ...]:
    """The libraries that provide these top-level packages, and all that they require."""
    providers, found = metadata.packages_distributions(), {}
    waiting = [name for package in packages for name in providers.get(package, [])]
    while waiting:
        if (name := re.sub(r"[-_.]+", "-", waiting.pop()).lower()) not in found:
            with suppress(metadata.PackageNotFoundError):
                installed = metadata.distribution(name)
                found[name] = Library(name, installed.version, _files_digest(installed))
                waiting += _required(installed)
    return tuple(sorted(found.values()))


def _required(installed: metadata.Distribution) -> Iterator[str]:
    for requirement in installed.requires or []:
        if not re.search(r";.*\bextra\b", requirement):
            yield re.split(r"[^\w.-]", requirement)[0]


def _files_digest(installed: metadata.Distribution) -> str:
    """By the installer's record, without what differs between two installations of one wheel."""
    lines = (installed.read_text("RECORD") or "").splitlines()
    own = (x for x in lines if not (x.startswith("..") or ".dist-info/" in x or ".pyc," in x))
    return digest(sorted(own))
