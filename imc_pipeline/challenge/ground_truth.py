"""Ground truth in the challenge's validation layout, `<scene>/set_100`."""

import re
import unicodedata
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path, PureWindowsPath

import numpy as np

from imc_pipeline.challenge.covisibility import (
    MIN_SHARED_POINTS,
    Sightings,
    draw_bags,
    overlaps,
)
from imc_pipeline.challenge.facts import BAG_COUNTS, official_bags
from imc_pipeline.challenge.h5 import create_h5, open_arrays, read_array
from imc_pipeline.errors import InputError
from imc_pipeline.geometry.camera import Camera
from imc_pipeline.photos.scenes import (
    VALIDATION_FOLDER,
    Pair,
    Scene,
    all_pairs,
    find_images,
    pair_key,
    split_key,
)
from imc_pipeline.text import read_lines

LEVELS = tuple(f"0.{tenths}" for tenths in range(10))
"""The co-visibility thresholds that have a pair list."""
HEADLINE_LEVEL = "0.1"


class Truth:
    """A validation scene's ground truth. Each part is read when it is asked for."""

    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        self.folder = scene.root / VALIDATION_FOLDER
        if not self.folder.is_dir():
            raise InputError(
                f"{scene.label} has no ground truth: {self.folder} is missing. Scoring needs the "
                "validation layout, <dataset>/<scene>/set_100/"
            )
        # A list may spell an accent as one character where the file system uses two.
        self._ids = {unicodedata.normalize("NFC", image): image for image in scene.images}

    @cached_property
    def ids(self) -> list[str]:
        """The images that have ground truth, in the order of images.txt."""
        return self._listed_images(self._require("images.txt"))

    @cached_property
    def cameras(self) -> dict[str, Camera]:
        name = "calibration/calibration_{}.h5"
        return {image: _read_camera(self._require(name, image)) for image in self.ids}

    @property
    def has_depth(self) -> bool:
        """Whether there are depth maps, or a list that promises them. GoogleUrban has none."""
        listing = self.folder / "depth_maps.txt"
        listed = self.scene.dataset != "googleurban" and listing.is_file() and read_lines(listing)
        return bool(listed) or any((self.folder / "depth_maps").glob("[!.]*.h5"))

    def depth(self, image: str) -> np.ndarray:
        """The (H, W) depth along the optical axis; 0 where it is unknown."""
        return read_depth(self.depth_file(image))

    def depth_file(self, image: str) -> Path:
        return self._require("depth_maps/{}.h5", image)

    def pair_lists(self) -> dict[str, list[Pair]]:
        """The pairs (a > b) at each co-visibility level that has a list."""
        name = "new-vis-pairs/keys-th-{}.npy"
        self._require(name.format(HEADLINE_LEVEL))
        paths = {level: self.folder / name.format(level) for level in LEVELS}
        return {level: self._read_pairs(path) for level, path in paths.items() if path.is_file()}

    @cached_property
    def tied_pairs(self) -> list[Pair]:
        """The pairs (a > b) that share enough 3D points to be given to COLMAP."""
        name = "visibility/vis_{}.txt"
        if (listing := self.folder / "visibility.txt").is_file():
            paths = [self._require(PureWindowsPath(x).as_posix()) for x in read_lines(listing)]
            if len(paths) != len(self.ids):
                raise InputError(f"{listing} has {len(paths)} lines, images.txt {len(self.ids)}")
        else:
            paths = [self._require(name, image) for image in self.ids]
        rows = {
            image: dict(zip(self.ids, _read_counts(path, len(self.ids)), strict=True))
            for image, path in zip(self.ids, paths, strict=True)
        }
        enough = 1 if self.scene.dataset == "googleurban" else MIN_SHARED_POINTS
        # The benchmark's files count each pair once, and hold -1 in its other place.
        return [(a, b) for a, b in all_pairs(self.ids) if max(rows[a][b], rows[b][a]) > enough]

    def bags(self) -> dict[str, list[str]]:
        """The ids in each bag, by the bag's name, such as 5bag_000; the smallest bags first.

        Of the challenge's own scenes, these are just the bags that it scores.
        """
        bags, official = {}, official_bags(self.scene)
        for path in sorted((self.folder / "sub_set").glob("*.txt")):
            name = re.fullmatch(r"(\d+)bag_\d+", path.stem)
            if name and (official is None or path.stem in official):
                bags[path.stem] = bag = self._listed_images(path)
                if len(bag) != int(name[1]):
                    raise InputError(f"{path} lists {len(bag)} images, not {name[1]}")
                if unlisted := set(bag) - set(self.ids):
                    raise InputError(f"{path} names {min(unlisted)!r}, which images.txt lacks")
        return dict(sorted(bags.items(), key=lambda item: len(item[1])))

    def _require(self, name: str, image: str | None = None) -> Path:
        path = self.folder / (name if image is None else name.format(image))
        if not path.is_file():
            expected = f"<scene>/{VALIDATION_FOLDER}/{name.replace('{}', '<id>')}"
            raise InputError(f"{path} is missing; the validation layout has {expected}")
        return path

    def _listed_images(self, path: Path) -> list[str]:
        images: dict[str, None] = {}
        for line in read_lines(path):
            stem = unicodedata.normalize("NFC", PureWindowsPath(line).stem)
            if stem not in self._ids:
                raise InputError(f"{path} names {line!r}, which is not in {self.folder / 'images'}")
            if self._ids[stem] in images:
                raise InputError(f"{path} names {line!r} twice")
            images[self._ids[stem]] = None
        if not images:
            raise InputError(f"{path} names no images")
        return list(images)

    def _read_pairs(self, path: Path) -> list[Pair]:
        try:
            # Mapped, so that a header which claims too much is refused and not allocated.
            keys = np.load(path, mmap_mode="r", allow_pickle=False).astype(str).ravel().tolist()
        except (OSError, ValueError, EOFError, AttributeError):
            raise InputError(f"{path} is not a NumPy array of strings 'a-b'") from None
        ids = {name: image for name, image in self._ids.items() if image in self.cameras}
        pairs = set()
        for key in keys:
            if (pair := split_key(unicodedata.normalize("NFC", key), ids)) is None:
                raise InputError(f"{path} holds {key!r}, which is not two ids from images.txt")
            a, b = ids[pair[0]], ids[pair[1]]
            pairs.add((max(a, b), min(a, b)))
        return sorted(pairs)


def read_depth(path: Path) -> np.ndarray:
    """An h5 file's (H, W) float32 depth map; 0 where it is unknown."""
    depth = read_array(path, "depth")
    if depth.ndim != 2:
        raise InputError(f"{path}: 'depth' has shape {depth.shape}, not (H, W)")
    return np.where(np.isfinite(depth) & (depth > 0), depth, 0).astype(np.float32)


def _read_camera(path: Path) -> Camera:
    with open_arrays(path) as arrays:
        k, r, t = (np.asarray(arrays.get(key, []), np.float64) for key in "KRT")
    if (k.shape, r.shape, t.size) != ((3, 3), (3, 3), 3):
        raise InputError(f"{path} must hold K (3, 3), R (3, 3) and T (3,)")
    if not all(np.isfinite(array).all() for array in (k, r, t)) or min(k[0, 0], k[1, 1]) <= 0:
        raise InputError(f"{path} must hold finite values and positive focal lengths")
    return Camera(k, r, t.ravel())


def _read_counts(path: Path, images: int) -> list[float]:
    try:
        counts = [float(word) for line in read_lines(path) for word in line.split()]
    except ValueError as error:
        raise InputError(f"{path} must hold only numbers: {error}") from None
    if len(counts) != images:
        raise InputError(f"{path} holds {len(counts)} counts for the {images} in images.txt")
    return counts


def check_listable(image: str, path: Path) -> None:
    """Refuse a photo whose id cannot stand on one line of the validation layout's lists."""
    if image.startswith(".") or any(map(_breaks_a_list, image)):
        raise InputError(
            f"the name {str(path)!r} has a line break, a control character or a leading dot, "
            "which a scene's lists cannot hold: rename the photo, also in the model"
        )


def _breaks_a_list(letter: str) -> bool:
    return unicodedata.category(letter) in ("Cc", "Zl", "Zp") or letter == "\ufeff"


def write_truth(
    root: Path,
    cameras: Mapping[str, Camera],
    sightings: Mapping[str, Sightings],
    depths: Mapping[str, np.ndarray] | None = None,
    bag_counts: Mapping[int, int] = BAG_COUNTS["phototourism"],
    seed: int = 0,
) -> None:
    """Complete the validation layout around the photos already in `root/set_100/images`.

    `root` is a folder that `new_output` gave. Cameras, sightings and (H, W) depths go by image id;
    `sightings_from_depth` makes sightings for a rendered scene. `bag_counts` is the most bags to
    draw of each size.
    """
    folder = root / VALIDATION_FOLDER
    files = find_images(folder / "images")
    # The benchmark needs descending ids, and each pair counted only in its greater id's row.
    ids = sorted(cameras, reverse=True)
    shared, covisibility = overlaps([sightings[image] for image in ids])
    upper = np.triu(np.ones(shared.shape, bool), 1)

    def place(name: str) -> Path:
        (folder / name).parent.mkdir(exist_ok=True)
        return folder / name

    def write_list(name: str, lines: list[str]) -> None:
        place(name).write_bytes("".join(f"{line}\n" for line in lines).encode())

    for image, row in zip(ids, np.where(upper, shared, -1), strict=True):
        write_list(f"visibility/vis_{image}.txt", [str(count) for count in row])
        with create_h5(folder / f"calibration/calibration_{image}.h5") as file:
            file.update(K=cameras[image].K, R=cameras[image].R, T=cameras[image].T)
        if depths:
            with create_h5(folder / f"depth_maps/{image}.h5") as file:
                file["depth"] = np.asarray(depths[image], np.float32)
    for level in LEVELS:
        chosen = np.argwhere(upper & (covisibility >= float(level)))
        keys = [pair_key(ids[i], ids[j]) for i, j in chosen]
        np.save(place(f"new-vis-pairs/keys-th-{level}.npy"), keys)
    images = [f"images/{files[image].name}" for image in ids]
    for size, count in bag_counts.items():
        for number, bag in enumerate(draw_bags(shared, size, count, seed)):
            write_list(f"sub_set/{size}bag_{number:03d}.txt", [images[i] for i in bag])
    write_list("calibration.txt", [f"calibration/calibration_{image}.h5" for image in ids])
    write_list("visibility.txt", [f"visibility/vis_{image}.txt" for image in ids])
    if depths:
        write_list("depth_maps.txt", [f"depth_maps/{image}.h5" for image in ids])
    write_list("images.txt", images)
