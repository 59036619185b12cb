"""The top-level folders that the package needs at run time."""

from pathlib import Path


def bundled(folder: str) -> Path:
    """`configs` or `third_party`: inside an installed wheel, or beside a checkout's package."""
    package = Path(__file__).parent
    installed = package / "_bundled" / folder
    return installed if installed.is_dir() else package.parent / folder
