"""Options that several commands share. A dataclass is a group whose fields are each a flag."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Parameter

from imc_pipeline.errors import InputError

if TYPE_CHECKING:
    from imc_pipeline.config.schema import Config

Preset = Annotated[str, Parameter(help="The settings to start from.")]
Overrides = Annotated[
    tuple[str, ...],
    Parameter(
        name="--set",
        show_default=False,
        help="One setting, as in verify.stereo.threshold=0.5. May be repeated.",
    ),
]
OneTask = Annotated[Literal["stereo", "multiview"] | None, Parameter(help="This task alone.")]
Scenes = Annotated[
    str | None,
    Parameter(help="Only these, with commas between: scenes, datasets, validation or test."),
]
PairList = Annotated[
    Path | None,
    Parameter(help="A file with two image names a line. Other pairs are not matched."),
]
From = Annotated[
    tuple[Path, ...],
    Parameter(
        name="--from",
        show_default=False,
        help="Take keypoints and tentative matches from the challenge's h5 files, hloc's or "
        "another run. If repeated, the sources are joined.",
    ),
]
Workers = Annotated[
    int | None, Parameter(help="The number of processes; by default, one for each core.")
]
Device = Annotated[Literal["cpu", "cuda", "mps"], Parameter(help="Where the networks run.")]


@Parameter(name="*", group="Settings")
@dataclass(frozen=True, kw_only=True)
class Changes:
    config: Path | None = None
    """A TOML file with the settings that differ from the preset."""
    overrides: Overrides = ()

    def over(self, preset: str, keypoints: int | None = None) -> "Config":
        from imc_pipeline.config.load import load_config

        return load_config(preset, self.config, self.overrides, keypoints)


@dataclass(frozen=True, kw_only=True)
class Settings(Changes):
    preset: Preset = "a2b"
    keypoints: int | None = None
    """The most keypoints in each image. The challenge's categories are 2048 and 8000."""

    def load(self) -> "Config":
        return self.over(self.preset, self.keypoints)


@Parameter(name="*", group="Execution")
@dataclass(frozen=True, kw_only=True)
class Processes:
    """Its fields, like those of `Execution`, are keyword arguments of the public functions."""

    workers: Workers = None
    scheduler: str | None = None
    """The address of a Dask scheduler whose workers do the work."""


@dataclass(frozen=True, kw_only=True)
class Execution(Processes):
    device: Device = "cpu"
    cache: Path | None = None
    """A cache folder to share between outputs, instead of OUT/.imc-cache."""


@Parameter(name="*", group="Cameras")
@dataclass(frozen=True, kw_only=True)
class Lenses:
    cameras: Literal["auto", "each", "one", "folder", "exif"] = "auto"
    """Which photos share their intrinsics: those for which EXIF or the matches say so (auto), none
    (each), all (one), those in one folder (folder), or those of one camera by EXIF (exif)."""
    intrinsics: str | None = None
    """Known intrinsics, as in "PINHOLE fx fy cx cy"; a model's name alone, as in OPENCV_FISHEYE,
    to have them estimated; or a file with such a line for each folder."""
    refine_intrinsics: bool = False
    """Take the given intrinsics as a start, and let the mapper refine them."""


def words(text: str) -> list[str]:
    """The items of a list with commas."""
    return [word.strip() for word in text.split(",") if word.strip()]


def numbers(option: str, text: str) -> list[float]:
    try:
        return [float(word) for word in words(text)]
    except ValueError:
        raise InputError(f"{option} takes numbers with commas between, not {text!r}") from None


def check_file(option: str, path: Path) -> None:
    """Refuse now a file that could not be written once the work is done."""
    if path.is_dir():
        raise InputError(f"{option} takes a file, and {path} is a folder")
    check_folder(option, path.parent)


def check_folder(option: str, path: Path) -> None:
    nearest = next(folder for folder in (path, *path.absolute().parents) if folder.exists())
    if not nearest.is_dir():
        raise InputError(f"{option}: {nearest} is a file, where a folder is needed")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"{option}: {nearest} cannot be written to")
