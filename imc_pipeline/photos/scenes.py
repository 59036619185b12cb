"""Finding scenes and their photos, in the challenge's layouts or in any folder."""

import os
from collections.abc import Collection
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

from imc_pipeline.errors import InputError

IMAGE_SUFFIXES = (".jpg", ".jpeg", ".png", ".tif", ".tiff", ".webp", ".ppm", ".pgm", ".bmp")
MAX_IMAGES = 10_000
VALIDATION_FOLDER = "set_100"
TRAINING_FOLDER = "dense"
_LITTER = {"__MACOSX", "@eaDir", "$RECYCLE.BIN", "System Volume Information", "lost+found"}

Pair = tuple[str, str]


@dataclass(frozen=True)
class Scene:
    """Photos of one place."""

    dataset: str
    name: str
    root: Path
    """The scene's folder: the one that holds `set_100`, `dense`, `images` or the photos."""
    images: dict[str, Path]
    """Each image's id, which is its file's stem, and its file; sorted by id."""

    @property
    def label(self) -> str:
        return f"{self.dataset}/{self.name}"

    def pairs(self) -> list[Pair]:
        """Every pair (a, b) of ids with a > b."""
        return all_pairs(self.images)


def all_pairs(ids: Collection[str]) -> list[Pair]:
    """Every pair (a, b) of ids with a > b, sorted."""
    return sorted((a, b) for b, a in combinations(sorted(ids), 2))


def pair_key(a: str, b: str) -> str:
    """The benchmark's name for a pair: the greater id first, whichever order they come in."""
    return f"{max(a, b)}-{min(a, b)}"


def split_key(key: str, ids: Collection[str]) -> Pair | None:
    """The two ids that a key joins, in the key's order. Ids may hold hyphens themselves."""
    splits = [(key[:at], key[at + 1 :]) for at, letter in enumerate(key) if letter == "-"]
    pairs = [(a, b) for a, b in splits if a != b and a in ids and b in ids]
    return max(pairs, key=lambda pair: pair[0] > pair[1], default=None)


def is_litter(name: str) -> bool:
    """Whether a file or folder is one that operating systems leave behind."""
    return name.startswith(".") or name in _LITTER


def find_images(folder: Path) -> dict[str, Path]:
    """The photos directly inside a folder, by id."""
    images: dict[str, Path] = {}
    for path in _entries(folder):
        if path.suffix.lower() not in IMAGE_SUFFIXES or path.is_dir():
            continue
        if any("\ud800" <= letter <= "\udfff" for letter in path.name):
            raise InputError(f"the name of {str(path)!a} is not UTF-8; rename the file")
        if path.stem in images:
            raise InputError(f"{images[path.stem]} and {path} share one id; rename one of them")
        images[path.stem] = path
    if len(images) > MAX_IMAGES:
        raise InputError(f"{folder} holds {len(images)} images; the limit is {MAX_IMAGES} a scene")
    _refuse_clashing_keys(folder, images)
    return dict(sorted(images.items()))


def find_scenes(data: Path) -> list[Scene]:
    """The scenes of a root, a dataset, a scene or a folder of photos.

    A scene is named after its folder, and its dataset after the folder above, so that a scene has
    one label from whichever level it is reached.
    """
    if not data.is_dir():
        raise InputError(f"{data} {'is not a folder' if data.exists() else 'does not exist'}")
    # Not resolve(): a linked scene keeps the name of its link.
    folder = Path(os.path.abspath(data))  # noqa: PTH100
    if folder.name == "images":
        folder = folder.parent
        scenes = [_scene(_above_layout(folder), find_images(folder / "images"))]
    else:
        scenes = _search(_above_layout(folder), levels=2)
    if not any(scene.images for scene in scenes):
        raise InputError(
            f"no photos ({', '.join(IMAGE_SUFFIXES)}) in {data} or two levels of folders below it"
        )
    return scenes


def _above_layout(folder: Path) -> Path:
    inside = folder.name in (VALIDATION_FOLDER, TRAINING_FOLDER) and (folder / "images").is_dir()
    return folder.parent if inside else folder


def _scene(folder: Path, images: dict[str, Path]) -> Scene:
    return Scene(folder.parent.name or "photos", folder.name or "scene", folder, images)


def _search(folder: Path, levels: int) -> list[Scene]:
    for layout in (VALIDATION_FOLDER, TRAINING_FOLDER):
        if images := find_images(folder / layout / "images"):
            return [_scene(folder, images)]
    images = max(find_images(folder), find_images(folder / "images"), key=len)
    # A lone picture beside folders of photos is a preview, not a scene.
    if len(images) < 2 and levels:
        children = [path for path in _entries(folder) if path.is_dir() and path.name != "images"]
        if scenes := [scene for child in children for scene in _search(child, levels - 1)]:
            return scenes
    return [_scene(folder, images)] if images else []


def _entries(folder: Path) -> list[Path]:
    try:
        return sorted(path for path in folder.iterdir() if not is_litter(path.name))
    except (FileNotFoundError, NotADirectoryError):
        return []
    except OSError as error:
        raise InputError(f"cannot list {folder}: {error.strerror}") from None


def _refuse_clashing_keys(folder: Path, ids: Collection[str]) -> None:
    """With hyphens, two pairs can share a key: ("c-b", "a") and ("c", "b-a")."""
    for a in ids:
        for at in (at for at, letter in enumerate(a) if letter == "-" and a[:at] in ids):
            for b in ids:
                other = (a[:at], f"{a[at + 1 :]}-{b}")
                if a > b and other[0] > other[1] and other[1] in ids:
                    raise InputError(
                        f"in {folder}, the pairs {(a, b)} and {other} would both be stored as "
                        f"'{a}-{b}'; rename one of these images"
                    )
