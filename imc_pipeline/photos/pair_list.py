"""Lists of the pairs to match: two image names a line, as COLMAP, hloc and SuperGlue have them."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

from imc_pipeline.errors import InputError
from imc_pipeline.photos.scenes import Pair, Scene
from imc_pipeline.text import read_text

_GAP = re.compile(r"[\s,;]+")
_ANCHORED = re.compile(r"([A-Za-z]:|\.\.?)?/")
"""The start of a path that is absolute, or relative to a folder that the list does not name."""
_Index = dict[str, dict[str, str]]
"""From each way to write an image's name, to its id in each scene that has such an image."""


def read_pair_list(path: Path, scenes: list[Scene]) -> dict[str, set[Pair]]:
    """The listed pairs (a > b) of every scene, by its label.

    A name is an id, a file name, or the end of a file's path, and an absolute path counts by its
    end. A line counts for each scene that holds both its images. Numbers after the two names are
    ignored.
    """
    index = _index(scenes)
    pairs: dict[str, set[Pair]] = {scene.label: set() for scene in scenes}
    for number, line in enumerate(read_text(path).splitlines(), 1):
        line = _normal(line).strip()
        if not _GAP.sub("", line) or line.startswith("#"):
            continue
        readings = _readings(line, index)
        if len(readings) != 1:
            raise InputError(f"{path}, line {number}: {_fault(line, readings, index)}")
        first, second = (index[name] for name in readings[0])
        if not first.keys() & second.keys():
            raise InputError(f"{path}, line {number}: the two images are in different scenes")
        for label in first.keys() & second.keys():
            a, b = first[label], second[label]
            if a != b:  # Retrieval pairs images with themselves.
                pairs[label].add((max(a, b), min(a, b)))
    if not any(pairs.values()):
        raise InputError(f"{path} lists no pairs")
    return pairs


def photo_finder(scene: Scene) -> Callable[[str], str | None]:
    """From a name, written in any of those ways, to the id of the scene's photo."""
    index = _index([scene])

    def find(written: str) -> str | None:
        name = _known(_normal(written), index)
        return index[name][scene.label] if name else None

    return find


def _normal(text: str) -> str:
    """macOS stores accents apart from their letters, and Windows has its own separator."""
    return unicodedata.normalize("NFC", text).replace("\\", "/")


def _index(scenes: list[Scene]) -> _Index:
    index: _Index = defaultdict(dict)
    shared = set()
    for scene in scenes:
        for image, file in scene.images.items():
            parts = file.absolute().parts
            endings = [Path(*parts[start:]).as_posix() for start in range(len(parts))]
            short = [f"{folder}/{file.name}" for folder in (scene.name, scene.label)]
            for name in map(_normal, (image, *endings, *short)):
                if index[name].setdefault(scene.label, image) != image:
                    shared.add((name, scene.label))
        # Sub-folders may repeat a file's name, which then means the one above them, or none.
        for image in scene.images:
            if (name := _normal(scene.file_name(image)), scene.label) in shared:
                index[name][scene.label] = image
                shared.remove((name, scene.label))
    for name, label in shared:
        del index[name][label]
    return {name: images for name, images in index.items() if images}


def _readings(line: str, index: _Index) -> list[tuple[str, str]]:
    """Each way to cut two known names from the start of the line; names may hold spaces."""
    ends = [gap.start() for gap in _GAP.finditer(line) if _is_numbers(line[gap.end() :])]
    ends.append(len(line))
    readings = []
    for cut in [*_GAP.finditer(line), *re.finditer("-", line)]:
        if first := _known(line[: cut.start()], index):
            seconds = (_known(line[cut.end() : end], index) for end in reversed(ends))
            if second := next(filter(None, seconds), None):
                readings.append((first, second))
    return readings


def _known(written: str, index: _Index) -> str | None:
    """The name in the index. Photos may have been moved since their full paths were listed."""
    name = written.strip("\"'")
    if not _ANCHORED.match(name) or name in index:
        return name if name in index else None
    parts = name.split("/")
    if any(_GAP.search(part) and _GAP.split(part)[0] in index for part in parts[:-1]):
        return None  # One name has ended, and another has begun.
    endings = ("/".join(parts[start:]) for start in range(1, len(parts)))
    return next(filter(index.__contains__, endings), None)


def _is_numbers(text: str) -> bool:
    return re.fullmatch(r"[-+.\deE\s,;\"]*", text) is not None


def _fault(line: str, readings: list[tuple[str, str]], index: _Index) -> str:
    if readings:
        return f"{line!r} can be read in two ways: write the names with their extensions"
    words = [word.strip("\"'") for word in _GAP.split(line)]
    if len(words) == 2 and (unknown := [word for word in words if not _known(word, index)]):
        shared = any(name.endswith(f"/{unknown[0]}") for name in index)
        return f"{'more than one' if shared else 'no'} image is named {unknown[0]!r}"
    if sum(bool(_known(word, index)) for word in words) > 2:
        return "more than two images are named"
    return f"expected the names of two of the images, not {line[:100]!r}"
