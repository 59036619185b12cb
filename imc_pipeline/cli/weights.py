"""`imc weights`."""

from pathlib import Path

from imc_pipeline.errors import InputError


def weights(*names: str, file: Path | None = None, yes: bool = False) -> None:
    """List weights that others trained, or download and verify the named ones.

    Parameters
    ----------
    names
        The weights to fetch. Without any, lists them all and verifies those that are here.
    file
        Take this local file in place of a download.
    yes
        Accept the licence without being asked.
    """
    from imc_pipeline.weights import registry

    if file is not None and len(names) != 1:
        raise InputError("--file needs one name, as in `imc weights superpoint-v1 --file FILE`")
    if not names:
        for entry in registry.manifest().values():
            print(f"{entry.name:<19}{entry.state():<10}{entry.description}. {entry.licence}")
        print(f"\nThey are kept in {registry.weights_folder()}. Fetch with `imc weights NAME`.")
    for entry in [registry.lookup(name) for name in names]:
        if file is not None or entry.state() != "verified":
            print(f"{entry.name}: {entry.description}")
            print(f"Licence: {entry.licence} ({entry.licence_url})")
            if file is None and not yes and not _agrees(f"Accept it and download {entry.url}?"):
                raise InputError(f"{entry.name} was not downloaded: --yes accepts its licence")
            registry.install(entry, file)
        print(f"{entry.name} is verified: {entry.path}")


def _agrees(question: str) -> bool:
    try:
        return input(f"{question} [y/N] ").strip().lower() in ("y", "yes")
    except EOFError:
        print()
        return False
