"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

from imc_pipeline.errors import InputError

Preset = Annotated[str, Parameter(help="The settings to start from.")]
ConfigFile = Annotated[Path | None, Parameter(help="A TOML file of what differs from the preset.")]
Overrides = Annotated[
    tuple[str, ...],
    Parameter(
        name="--set",
        show_default=False,
        help="One setting, as in verify.stereo.threshold=0.5. May be repeated.",
    ),
]
Keypoints = Annotated[
    int | None,
    Parameter(help="The budget of each image. The challenge's categories are 2048 and 8000."),
]
OneTask = Annotated[Literal["stereo", "multiview"] | None, Parameter(help="This task alone.")]
CacheFolder = Annotated[
    Path | None,
    Parameter(help="A cache folder to share between outputs, in place of OUT/.imc-cache."),
]
Workers = Annotated[
    int | None, Parameter(help="The number of processes; by default, one for each core.")
]
Device = Annotated[Literal["cpu", "cuda", "mps"], Parameter(help="Where the networks run.")]
Scheduler = Annotated[
    str | None, Parameter(help="The address of a Dask scheduler whose workers do the work.")
]


def words(text: str) -> list[str]:
    """The items of a list with commas."""
    return [word.strip() for word in text.split(",") if word.strip()]


def numbers(option: str, text: str) -> list[float]:
    try:
        return [float(word) for word in words(text)]
    except ValueError:
        raise InputError(f"{option} takes numbers with commas between, not {text!r}") from None


def check_file(option: str, path: Path) -> None:
    if path.is_dir():
        raise InputError(f"{option} takes a file, and {path} is a folder")
