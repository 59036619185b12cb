"""Image pairs with known geometry: validation scenes, homography sequences, and posed lists."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path, PureWindowsPath

import numpy as np

from imc_pipeline.challenge.ground_truth import Truth
from imc_pipeline.errors import InputError
from imc_pipeline.geometry.camera import Camera
from imc_pipeline.geometry.orientation import QUARTER_ROTATIONS
from imc_pipeline.photos.scenes import Pair, Scene
from imc_pipeline.photos.selection import NO_TRUTH, Choice, chosen_scenes, has_truth, keep
from imc_pipeline.text import read_lines, read_text

_HOMOGRAPHY_FILE = re.compile(r"H_1_(\d+)|H1to(\d+)p")
"""As HPatches and Oxford name them."""
_LIST_NUMBERS = 2 + 9 + 9 + 16


@dataclass(frozen=True, eq=False)
class Posed:
    a: Camera
    b: Camera
    depths: tuple[Callable[[], np.ndarray], Callable[[], np.ndarray]] | None = None


@dataclass(frozen=True, eq=False)
class Planar:
    homography: np.ndarray
    """(3, 3), from the first image's pixels to the second's."""


@dataclass(frozen=True, eq=False)
class TruePairs:
    scene: Scene
    pairs: list[tuple[Pair, Posed | Planar]]
    """Each pair in the order of its geometry, whichever id is the greater."""
    orientations: dict[str, int] = field(default_factory=dict)
    """By image, where a list says how to rotate it upright."""


def find_true_pairs(data: Path, level: str, choice: Choice = None) -> list[TruePairs]:
    """The homography sequences in `data`, and its validation scenes at a co-visibility level."""
    scenes = chosen_scenes(data, choice)
    sequences = {scene.label: found for scene in scenes if (found := _sequence(scene))}
    if sequences or any(map(has_truth, scenes)):
        scenes = keep(scenes, lambda s: s.label in sequences or has_truth(s), NO_TRUTH)
    return [sequences.get(scene.label) or _validation(scene, level) for scene in scenes]


def read_posed_list(path: Path, root: Path) -> TruePairs:
    """A list in SuperGlue's format, whose names are paths below `root`.

    A line has two names, each image's anticlockwise 90° rotations to upright, two 3 x 3
    intrinsics and the 4 x 4 pose from the first camera to the second.
    """
    images, orientations = {}, {}
    pairs: list[tuple[Pair, Posed | Planar]] = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if not (words := line.split()) or words[0].startswith("#"):
            continue
        where = f"{path}, line {number}"
        values = _numbers(words[2:], _LIST_NUMBERS, f"{where}, after two names,")
        a, b = (PureWindowsPath(word).as_posix() for word in words[:2])
        if a == b:
            raise InputError(f"{where}: {a} is paired with itself")
        for name, quarters in zip((a, b), values, strict=False):
            if not (root / name).is_file():
                raise InputError(f"{where}: {root / name} does not exist")
            if quarters not in range(4):
                raise InputError(f"{where}: a rotation is 0, 1, 2 or 3, not {quarters:g}")
            images[name] = root / name
            if quarters:
                orientations[name] = QUARTER_ROTATIONS[int(quarters) - 1]
        (first, second), pose = values[2:20].reshape(2, 3, 3), values[20:].reshape(4, 4)
        if min(*first.diagonal(), *second.diagonal()) <= 0:
            raise InputError(f"{where}: a focal length is not positive")
        cameras = Camera(first, np.eye(3), np.zeros(3)), Camera(second, pose[:3, :3], pose[:3, 3])
        pairs.append(((a, b), Posed(*cameras)))
    if not pairs:
        raise InputError(f"{path} lists no pairs")
    scene = Scene(root.absolute().name, path.stem, root, dict(sorted(images.items())))
    return TruePairs(scene, pairs, orientations)


def _sequence(scene: Scene) -> TruePairs | None:
    def image(number: str, source: Path) -> str:
        for name in (number, f"img{number}"):
            if name in scene.images:
                return name
        raise InputError(f"{source} needs an image named {number} or img{number} beside it")

    pairs: list[tuple[Pair, Posed | Planar]] = []
    for path in sorted(scene.root.iterdir()):
        if name := _HOMOGRAPHY_FILE.fullmatch(path.name):
            matrix = _numbers(" ".join(read_lines(path)).split(), 9, str(path)).reshape(3, 3)
            if np.linalg.matrix_rank(matrix) < 3:
                raise InputError(f"{path} is not an invertible homography")
            pairs.append(((image("1", path), image(name[1] or name[2], path)), Planar(matrix)))
    return TruePairs(scene, pairs) if pairs else None


def _validation(scene: Scene, level: str) -> TruePairs:
    truth = Truth(scene)
    if level not in (lists := truth.pair_lists()):
        raise InputError(f"{scene.label} lists no co-visibility {level}, only {', '.join(lists)}")

    def posed(a: str, b: str) -> Posed:
        depths = (partial(truth.depth, a), partial(truth.depth, b)) if truth.has_depth else None
        return Posed(truth.cameras[a], truth.cameras[b], depths)

    return TruePairs(scene, [(pair, posed(*pair)) for pair in lists[level]])


def _numbers(words: list[str], count: int, where: str) -> np.ndarray:
    if len(words) != count:
        raise InputError(f"{where} must have {count} numbers, not {len(words)}")
    try:
        values = np.array(words, float)
    except ValueError as error:
        raise InputError(f"{where} must have numbers alone: {error}") from None
    if not np.isfinite(values).all():
        raise InputError(f"{where} has a number that is not finite")
    return values
