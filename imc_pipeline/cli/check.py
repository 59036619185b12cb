"""`imc check`."""

import logging
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from imc_pipeline.cli.options import (
    Scenes,
)

if TYPE_CHECKING:
    from imc_pipeline.challenge.entry.findings import Findings

log = logging.getLogger(__name__)


def check(data: Path, submission: Path, /, *, scenes: Scenes = None) -> int:
    """Check every array of a submission against every rule of the format.

    Parameters
    ----------
    data
        The photos that it was made from.
    submission
        The zip, or a folder with the same contents.
    """
    from imc_pipeline.challenge.entry.check import check

    findings = check(data, submission, scenes=scenes)
    print_findings(findings, submission)
    return 0 if findings.ok else 1


def print_findings(findings: "Findings", submission: Path) -> None:
    from imc_pipeline.challenge.facts import keypoint_category

    for warning in findings.warnings:
        log.warning("%s", warning)
    for error in findings.errors:
        print(f"imc: error: {error}", file=sys.stderr)
    if findings.ok:
        print(
            f"{submission} passes every check: {findings.scenes} scene(s), "
            f"in the category of {keypoint_category(findings.most_keypoints)} keypoints"
        )
