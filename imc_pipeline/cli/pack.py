"""`imc pack`."""

from pathlib import Path

from imc_pipeline.cli.check import print_findings


def pack(
    data: Path, results: Path, /, *, metadata: Path, zip: Path, no_descriptors: bool = False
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
        Leave out the descriptors, which are optional and most of the size.
    """
    from imc_pipeline.submission.pack import pack

    print_findings(pack(data, results, metadata, zip, descriptors=not no_descriptors), zip)
