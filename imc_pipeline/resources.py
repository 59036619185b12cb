"""The top-level folders that the package needs at run time."""

import tomllib
from functools import cache
from pathlib import Path


def bundled(folder: str) -> Path:
    """`configs` or `third_party`: inside an installed wheel, or beside a checkout's package."""
    package = Path(__file__).parent
    installed = package / "_bundled" / folder
    return installed if installed.is_dir() else package.parent / folder


@cache
def outside_weights() -> dict[str, dict[str, str]]:
    """The entries of third_party/weights.toml, by name."""
    return tomllib.loads((bundled("third_party") / "weights.toml").read_text("utf-8"))["weights"]
