"""`imc pack`."""

from pathlib import Path

from imc_pipeline.cli.check import print_findings
from imc_pipeline.cli.options import (
    Scenes,
    check_file,
)


def pack(
    data: Path,
    results: Path,
    /,
    *,
    metadata: Path,
    zip: Path,
    scenes: Scenes = None,
    no_descriptors: bool = False,
) -> None:
    """Zip results with their config.json. The zip is written only if it passes every check.

    Parameters
    ----------
    data
        The photos that the results were made from.
    results
        The output of `imc run`.
    metadata
        A filled-in copy of submission/metadata.json.
    zip
        The file to write.
    no_descriptors
        Leave out the descriptors, which are most of the size. The challenge requires them.
    """
    from imc_pipeline.challenge.entry.pack import pack

    check_file("--zip", zip)
    findings = pack(data, results, metadata, zip, scenes=scenes, descriptors=not no_descriptors)
    print_findings(findings, zip)
