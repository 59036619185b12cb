"""What a user says of the cameras: which photos share one, and its intrinsics."""

import logging
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, get_args

from imc_pipeline.config.explain import suggest
from imc_pipeline.errors import InputError
from imc_pipeline.photos.scenes import Scene, find_scenes
from imc_pipeline.photos.selection import Choice, choose
from imc_pipeline.sfm import options
from imc_pipeline.text import read_text

Sharing = Literal["auto", "each", "one", "folder", "exif"]
PARAMETERS = {
    "SIMPLE_PINHOLE": "f cx cy",
    "PINHOLE": "fx fy cx cy",
    "SIMPLE_RADIAL": "f cx cy k",
    "RADIAL": "f cx cy k1 k2",
    "OPENCV": "fx fy cx cy k1 k2 p1 p2",
    "OPENCV_FISHEYE": "fx fy cx cy k1 k2 k3 k4",
    "FULL_OPENCV": "fx fy cx cy k1 k2 p1 p2 k3 k4 k5 k6",
}
_LINE = re.compile(rf"(?:(.*?)[\s,;]+)??\"?({'|'.join(PARAMETERS)})\b(.*)", re.IGNORECASE)

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Intrinsics:
    """In COLMAP's own terms and pixel frame."""

    model: str
    parameters: tuple[float, ...]
    """Empty if only the model is named."""


@dataclass(frozen=True)
class Cameras:
    """The camera options of a command."""

    sharing: Sharing
    given: dict[str, Intrinsics]
    """By the photo or folder that they are for; "" stands for all."""
    refine: bool = False
    """Whether given parameters are only a start. A model without any is always refined."""

    @classmethod
    def of(cls, sharing: Sharing, intrinsics: Path | str | None, refine: bool = False) -> "Cameras":
        """`intrinsics` is a model, with or without its parameters, or a file of such lines."""
        if sharing not in get_args(Sharing):
            raise InputError(f"--cameras {sharing!r}: {suggest(sharing, get_args(Sharing))}")
        if intrinsics is None:
            if refine:
                raise InputError(
                    "--refine-intrinsics needs --intrinsics; guesses are always refined"
                )
            return cls(sharing, {})
        if isinstance(intrinsics, str) and not Path(intrinsics[:250]).exists():
            return cls(
                sharing,
                dict([parse_intrinsics(intrinsics, "--intrinsics is no file, and")]),
                refine,
            )
        given: dict[str, Intrinsics] = {}
        for number, line in enumerate(read_text(Path(intrinsics)).splitlines(), 1):
            if line.strip(" \t,;") and not line.lstrip().startswith("#"):
                name, values = parse_intrinsics(line, f"{intrinsics}, line {number}:")
                if given.setdefault(name, values) != values:
                    raise InputError(f"{intrinsics}, line {number}: {name!r} has a camera already")
        if not given:
            raise InputError(f"{intrinsics} lists no camera")
        return cls(sharing, given, refine)

    def check(self, scenes: Sequence[Scene]) -> None:
        known = {n for scene in scenes for image in scene.images for n in _names(scene, image)}
        for name in (name for name in self.given if name not in known):
            raise InputError(f"--intrinsics: no photo or folder is named {name!r}")

    def settings(self) -> dict[str, Any]:
        """For the record of an output."""
        given = {name: [one.model, *one.parameters] for name, one in self.given.items()}
        return {"cameras": self.sharing, "intrinsics": given, "refine": self.refine}

    def given_for(self, scene: Scene, photo: str) -> tuple[str | None, Intrinsics | None]:
        """The most specific of the given names that stands for a photo, with its intrinsics."""
        named = ((name, self.given[name]) for name in _names(scene, photo) if name in self.given)
        return next(named, (None, None))


AUTOMATIC = Cameras("auto", {})


def scenes_and_cameras(
    data: Path | str,
    choice: Choice,
    sharing: Sharing,
    intrinsics: Path | str | None,
    refine: bool = False,
) -> tuple[list[Scene], Cameras]:
    """The chosen scenes with their cameras. One file of intrinsics may serve every choice."""
    cameras, found = Cameras.of(sharing, intrinsics, refine), find_scenes(Path(data))
    cameras.check(found)
    return choose(found, choice), cameras


def check_fit(given: Intrinsics, photo: Path, size: tuple[int, int]) -> None:
    """Refuse intrinsics that cannot be the photo's, and warn of those that are unlikely to be."""
    values = dict(zip(PARAMETERS[given.model].split(), given.parameters, strict=True))
    focal = min(value for name, value in values.items() if name[0] == "f")
    centre = values["cx"], values["cy"]
    low, high = sorted(2 * at / side for at, side in zip(centre, size, strict=True))
    misfit = f"--intrinsics: {photo} is {size[0]} x {size[1]} pixels, so"
    point = f"the principal point ({centre[0]:g}, {centre[1]:g})"
    cure = "give the intrinsics in pixels of the photo as it is stored"
    if low <= 0 or high >= 2:
        raise InputError(f"{misfit} {point} lies outside it: {cure}")
    if (
        high < options.SAME_SCALE * low
        and not 1 / options.OTHER_SCALE < math.sqrt(low * high) < options.OTHER_SCALE
    ):
        other = f"about {2 * centre[0]:.0f} x {2 * centre[1]:.0f}"
        raise InputError(f"{misfit} {point} belongs to another size, {other}: {cure}")
    if focal < options.SHORTEST_FOCAL_LENGTH * max(size):
        raise InputError(f"{misfit} a focal length of {focal:g} is too short for any lens: {cure}")
    if max(high - 1, 1 - low) > 2 * options.OFF_CENTRE:
        log.warning("%s %s is far from its centre. Unless it is cropped, %s", misfit, point, cure)
    if focal < options.WIDE_FOCAL_LENGTH * max(size) and "FISHEYE" not in given.model:
        log.warning(
            "%s a focal length of %g is very short. If it is in mm, %s", misfit, focal, cure
        )


def _names(scene: Scene, image: str) -> list[str]:
    """What may stand for a photo, the most specific first."""
    path = Path(scene.file_name(image))
    inside = [part.as_posix() for part in (path, *path.parents[:-1])]
    return [*(f"{scene.name}/{name}" for name in inside), *inside, scene.label, scene.name, ""]


def parse_intrinsics(line: str, where: str) -> tuple[str, Intrinsics]:
    if not (found := _LINE.fullmatch(line.strip())):
        raise InputError(f"{where} {line!r} names none of the models {', '.join(PARAMETERS)}")
    model, names = found[2].upper(), PARAMETERS[found[2].upper()].split()
    name = (found[1] or "").strip("\"' ").replace("\\", "/").removeprefix("./").rstrip("/")
    if not found[3].strip(' \t,;"'):
        return name, Intrinsics(model, ())
    gaps = set(re.findall(r"[\s,;\"]+", found[3].strip(' \t,;"')))
    if "," in gaps and len(gaps) > 1:
        raise InputError(
            f"{where} a comma in {found[3].strip()!r} may be a decimal comma: write decimals with "
            "a point, and separate all the numbers in one way"
        )
    try:
        values = tuple(float(word) for word in re.findall(r"[^\s,;\"]+", found[3]))
    except ValueError:
        values = ()
    focal = [value for name, value in zip(names, values, strict=False) if name[0] == "f"]
    if len(values) != len(names) or not all(map(math.isfinite, values)) or min(focal) <= 0:
        raise InputError(f"{where} {model} takes the numbers {' '.join(names)}, with f above 0")
    return name, Intrinsics(model, values)
