"""Finding scenes and their photos, in the challenge's layouts or in any folder."""

import os
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

from imc_pipeline.errors import InputError
from imc_pipeline.photos import formats
from imc_pipeline.photos.drawn import is_drawn

MAX_IMAGES = 10_000
VALIDATION_FOLDER = "set_100"
TRAINING_FOLDER = "dense"
JOINT = "__"
"""Stands for the slash in the id of a photo in a sub-folder, since an h5 key cannot hold one."""
_NOT_PHOTOS = re.compile(r"(.*[_-])?(masks?|depths?|depth_?maps|normals|thumb(nail)?s|previews)")
_LITTER = {"__MACOSX", "@eaDir", "$RECYCLE.BIN", "System Volume Information", "lost+found"}

Pair = tuple[str, str]


@dataclass(frozen=True)
class Scene:
    """A set of photos of one site or object, which are matched with each other."""

    dataset: str
    name: str
    root: Path
    """The scene's folder: the one that holds `set_100`, `dense`, `images` or the photos."""
    images: dict[str, Path]
    """Each image's id, which is its file's stem after any sub-folders, and its file; sorted."""
    photos: Path | None = None
    """The folder that holds them all, if not that of the first."""

    @property
    def label(self) -> str:
        return f"{self.dataset}/{self.name}"

    @property
    def photo_folder(self) -> Path:
        return self.photos or next(iter(self.images.values())).parent

    def file_name(self, image: str) -> str:
        """An image's path within `photo_folder`, which is its name to COLMAP and hloc."""
        return self.images[image].relative_to(self.photo_folder).as_posix()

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


def is_laid_out(folder: Path) -> bool:
    """Whether it is a scene in the challenge's validation or training layout."""
    return any((folder / name / "images").is_dir() for name in (VALIDATION_FOLDER, TRAINING_FOLDER))


def folders_below(top: Path, enter: Callable[[Path], bool]) -> Iterator[list[Path]]:
    """The files of `top` and of each folder below it that one may `enter`, once for all links."""
    waiting, seen = [top], set()
    while waiting:
        if (folder := waiting.pop(0)).resolve() not in seen:
            seen.add(folder.resolve())
            entries = _entries(folder)
            yield [path for path in entries if not path.is_dir()]
            waiting += [
                path
                for path in entries
                if path.is_dir() and os.access(path, os.R_OK) and enter(path)
            ]


def find_images(folder: Path, nested: bool = False) -> dict[str, Path]:
    """The photos directly inside a folder, and if `nested` those below it too, by id."""
    images: dict[str, Path] = {}
    for files in folders_below(folder, lambda below: nested and _holds_more_photos(below)):
        for path in _photos_among(files):
            image = _id(path, folder)
            if any("\ud800" <= letter <= "\udfff" for letter in image):
                raise InputError(f"the name of {str(path)!a} is not UTF-8; rename the file")
            if image in images:
                raise InputError(f"{images[image]} and {path} share one id; rename one of them")
            images[image] = path
    if len(images) > MAX_IMAGES:
        raise InputError(f"{folder} holds {len(images)} images; the limit is {MAX_IMAGES} a scene")
    _refuse_clashing_keys(folder, images)
    return dict(sorted(images.items()))


def find_scenes(data: Path) -> list[Scene]:
    """The scenes of a root, a dataset, a scene or a folder of photos.

    A scene is named after its folder, and its dataset after the folder above, so that a scene has
    one label from whichever level it is reached.
    """
    if formats.is_video(data):
        raise InputError(f"{data} is a video: give the folder of its frames that `imc run` writes")
    if not data.is_dir():
        raise InputError(f"{data} {'is not a folder' if data.exists() else 'does not exist'}")
    # Not resolve(): a linked scene keeps the name of its link.
    folder = Path(os.path.abspath(data))  # noqa: PTH100
    if folder.name == "images":
        scenes = [_scene(_above_layout(folder.parent), folder)]
    else:
        scenes = _search(_above_layout(folder), levels=2)
    if not any(scene.images for scene in scenes):
        files = (path for files in folders_below(folder, lambda _: True) for path in files)
        photos = (path for path in files if formats.looks_like_a_photo(path) and not is_drawn(path))
        if unread := next(photos, None):
            raise InputError(f"no photos to use in {data}, for {unread} {_why_not(unread)}")
        suffixes = ", ".join((*formats.IMAGE_SUFFIXES, *formats.SECOND_CHOICE))
        raise InputError(f"no photos ({suffixes}) in {data} or two levels of folders below it")
    return scenes


def scene_of_two(a: Path, b: Path) -> tuple[Scene, Pair]:
    """Two photos, and their ids, as `find_scenes` would name them in the folder that holds both."""
    first, second = (Path(os.path.abspath(path)) for path in (a, b))  # noqa: PTH100
    folder = next((above for above in first.parents if above in second.parents), None)
    ids = (_id(first, folder), _id(second, folder)) if folder else ("", "")
    if ids[0] == ids[1]:  # No scene can hold both.
        ids = "b", "a"
    root = folder or first.parent
    root = _above_layout(root.parent) if root.name == "images" else root
    images = dict(sorted(zip(ids, (a, b), strict=True)))
    return Scene(root.parent.name, root.name, root, images), ids


def _id(photo: Path, folder: Path) -> str:
    return JOINT.join(photo.relative_to(folder).with_suffix("").parts)


def _why_not(path: Path) -> str:
    if formats.is_video(path):
        return "is a video: give that file in place of its folder"
    if formats.is_read(path):
        return "lies too deep: give a folder nearer to it"
    if path.suffix.lower() in formats.HEIC_SUFFIXES:
        return f"cannot be read: {formats.HEIC_CURE}"
    return "is in a format that is not read: convert it to JPEG, PNG or TIFF"


def _photos_among(files: Iterable[Path]) -> list[Path]:
    read = [path for path in files if formats.is_read(path) and not is_drawn(path)]
    masks = formats.masks_among(read)
    first = {path.stem for path in read if path.suffix.lower() in formats.IMAGE_SUFFIXES}
    return [
        path
        for path in read
        if path not in masks
        and (path.suffix.lower() in formats.IMAGE_SUFFIXES or path.stem not in first)
    ]


def _holds_more_photos(folder: Path) -> bool:
    """Not masks or depth maps, nor another scene, nor a run's or a report's pictures."""
    marks = ("images", "provenance.json", "comparison.json", "tuned.toml")
    other = is_laid_out(folder) or any((folder / mark).exists() for mark in marks)
    return not other and folder.name != "images" and not _NOT_PHOTOS.fullmatch(folder.name.lower())


def _above_layout(folder: Path) -> Path:
    inside = folder.name in (VALIDATION_FOLDER, TRAINING_FOLDER) and (folder / "images").is_dir()
    return folder.parent if inside else folder


def _scene(root: Path, photos: Path, nested: bool = True) -> Scene:
    images = find_images(photos, nested)
    return Scene(root.parent.name or "photos", root.name or "scene", root, images, photos)


def _search(folder: Path, levels: int) -> list[Scene]:
    for layout in (VALIDATION_FOLDER, TRAINING_FOLDER):
        if (scene := _scene(folder, folder / layout / "images")).images:
            return [scene]
    loose, gathered = _scene(folder, folder, nested=False), _scene(folder, folder / "images")
    scene = max(loose, gathered, key=lambda scene: len(scene.images))
    # A lone picture beside folders of photos is a preview, not a scene.
    if len(scene.images) < 2 and levels:
        children = [path for path in _entries(folder) if path.is_dir() and path.name != "images"]
        if scenes := [scene for child in children for scene in _search(child, levels - 1)]:
            return scenes
    if not scene.images:
        return []
    return [_scene(folder, folder) if scene is loose else scene]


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
