"""Which photos share a camera, and the intrinsics that a user gives."""

import logging
import math
import re
from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, get_args

from imc_pipeline.colmap.records import Intrinsics, Lens
from imc_pipeline.config.explain import suggest
from imc_pipeline.errors import InputError
from imc_pipeline.photos.images import read_header
from imc_pipeline.photos.scenes import Scene
from imc_pipeline.text import read_text

Sharing = Literal["each", "one", "folder", "exif"]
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
class Cameras:
    sharing: Sharing
    given: dict[str, Intrinsics]
    """By the photo or folder that they are for; "" stands for all."""

    @classmethod
    def of(cls, sharing: Sharing, intrinsics: Path | str | None) -> "Cameras":
        """`intrinsics` is a model with its parameters, or a file with a line of that for each."""
        if sharing not in get_args(Sharing):
            raise InputError(f"--cameras {sharing!r}: {suggest(sharing, get_args(Sharing))}")
        if intrinsics is None:
            return cls(sharing, {})
        if isinstance(intrinsics, str) and not Path(intrinsics[:250]).exists():
            return cls(sharing, dict([_parsed(intrinsics, "--intrinsics is no file, and")]))
        given: dict[str, Intrinsics] = {}
        for number, line in enumerate(read_text(Path(intrinsics)).splitlines(), 1):
            if line.strip(" \t,;") and not line.lstrip().startswith("#"):
                name, values = _parsed(line, f"{intrinsics}, line {number}:")
                if given.setdefault(name, values) != values:
                    raise InputError(f"{intrinsics}, line {number}: {name!r} has a camera already")
        if not given:
            raise InputError(f"{intrinsics} lists no camera")
        return cls(sharing, given)

    def check(self, scenes: list[Scene]) -> None:
        known = {n for scene in scenes for image in scene.images for n in _names(scene, image)}
        for name in (name for name in self.given if name not in known):
            raise InputError(f"--intrinsics: no photo or folder is named {name!r}")

    def lenses(self, scene: Scene, images: list[str]) -> dict[str, Lens]:
        """Photos that share a camera get one `Lens`, which has the first one's number."""
        numbers = {image: number for number, image in enumerate(scene.images, 1)}
        groups: dict[Hashable, dict[tuple[int, int], Lens]] = {}
        lenses = {}
        for image in images:
            path, header = scene.images[image], read_header(scene.images[image])
            name = next((name for name in _names(scene, image) if name in self.given), None)
            kinds = {
                "each": path,
                "one": None,
                "folder": path.parent,
                "exif": header.camera or path,
            }
            sizes = groups.setdefault(kinds[self.sharing] if name is None else (name,), {})
            given = None if name is None else self.given[name]
            lenses[image] = sizes.setdefault(header.size, Lens(numbers[image], path, given))
            if given and len(sizes) > 1:
                first = next(iter(sizes.values())).photo
                raise InputError(f"--intrinsics cannot fit both {first} and {path}: sizes differ")
        if any(len(sizes) > 1 for sizes in groups.values()):
            log.warning("%s: photos of different sizes get a camera for each size", scene.label)
        return lenses


ONE_EACH = Cameras("each", {})


def _names(scene: Scene, image: str) -> list[str]:
    """What may stand for a photo, the most specific first."""
    path = Path(scene.file_name(image))
    inside = [part.as_posix() for part in (path, *path.parents[:-1])]
    return [*(f"{scene.name}/{name}" for name in inside), *inside, scene.label, scene.name, ""]


def _parsed(line: str, where: str) -> tuple[str, Intrinsics]:
    if not (found := _LINE.fullmatch(line.strip())):
        raise InputError(f"{where} {line!r} names none of the models {', '.join(PARAMETERS)}")
    model, names = found[2].upper(), PARAMETERS[found[2].upper()].split()
    try:
        values = tuple(float(word) for word in re.findall(r"[^\s,;\"]+", found[3]))
    except ValueError:
        values = ()
    focal = [value for name, value in zip(names, values, strict=False) if name[0] == "f"]
    if len(values) != len(names) or not all(map(math.isfinite, values)) or min(focal) <= 0:
        raise InputError(f"{where} {model} takes the numbers {' '.join(names)}, with f above 0")
    name = (found[1] or "").strip("\"' ").replace("\\", "/").removeprefix("./").rstrip("/")
    return name, Intrinsics(model, values)
