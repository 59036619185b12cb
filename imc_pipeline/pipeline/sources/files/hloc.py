"""hloc's files: one with a group of features for each image, and one with a group for each pair.

hloc shares our pixel frame. It names an image by its path below a folder that the user chose.
"""

import logging
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path, PurePosixPath

import numpy as np

from imc_pipeline.challenge.h5 import Arrays, open_arrays
from imc_pipeline.challenge.results import as_indices
from imc_pipeline.errors import InputError, some
from imc_pipeline.photos.scenes import Pair, Scene, is_litter
from imc_pipeline.pipeline.sources.files.scene_files import ReadMatches, as_features, of_one_length
from imc_pipeline.records import Features, Matches

FEATURES, MATCHES = "keypoints", "matches0"
"""The array that marks a group of each kind of file."""
SCORES = "scores", "keypoint_scores", "score"
"""The names under which its extractors and its dense matchers store the keypoints' scores."""

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class HlocFiles:
    scene: Scene
    features_file: Path
    matches_file: Path | None
    names: dict[str, str]
    """hloc's name for each image that it has."""
    all_names: Sequence[str]
    """Also of the images that are not the scene's."""

    @property
    def name(self) -> str:
        return str(self.matches_file or self.features_file)

    @property
    def has_matches(self) -> bool:
        return self.matches_file is not None

    @property
    def states_sizes(self) -> bool:
        with open_arrays(self.features_file) as file:
            return all("image_size" in file.group(name) for name in self.names.values())

    def features(self, images: Sequence[str]) -> Iterator[tuple[str, Features]]:
        if missing := [image for image in images if image not in self.names]:
            log.warning("%s lacks %d image(s): %s", self.features_file, len(missing), some(missing))
        with open_arrays(self.features_file) as file:
            found = ((image, self._features(file, image)) for image in images)
            yield from of_one_length(found, file.label)

    def pairs(self) -> set[Pair]:
        return set(self._groups_of_pairs)

    def matches(self, pairs: Sequence[Pair], keypoints: Mapping[str, np.ndarray]) -> ReadMatches:
        assert self.matches_file is not None
        found = {}
        with open_arrays(self.matches_file) as file:
            for pair in filter(self._groups_of_pairs.__contains__, pairs):
                group, stored_order = self._groups_of_pairs[pair]
                matches = _read_pair(file.group(group), stored_order, keypoints)
                found[pair] = matches if stored_order == pair else matches.swapped()
        return ReadMatches(found)

    @cached_property
    def _groups_of_pairs(self) -> dict[Pair, tuple[str, Pair]]:
        """Each pair's group in the matches file, and the order in which that has its images."""
        assert self.matches_file is not None
        # HDF5 drops a leading "/" or "./" from an image's name, but a pair's name keeps its trace.
        spelt = {
            (start + name).replace("/", "-"): name
            for start in ("./", "/", "")
            for name in self.all_names
        }
        ids, found = {name: image for image, name in self.names.items()}, {}
        with open_arrays(self.matches_file) as file:
            groups = file.groups_with(MATCHES)
        for group in groups:
            if (names := _two_names(group, spelt)) is None:
                raise InputError(
                    f"{self.name} has {group!r}, which is no pair of the images in "
                    f"{self.features_file}"
                )
            a, b = map(ids.get, names)
            if a and b and a != b and (a > b or (b, a) not in found):
                found[max(a, b), min(a, b)] = group, (a, b)
        return found

    def _features(self, file: Arrays, image: str) -> Features:
        photo = self.scene.images[image]
        if image not in self.names:
            return as_features(photo, np.zeros((0, 2)), None, None, file.label)
        group = file.group(self.names[image])
        columns = group.get("descriptors")
        scores = next((group[name] for name in SCORES if name in group), None)
        rows = None if columns is None else columns.T
        found = as_features(photo, group[FEATURES], rows, scores, group.label)
        if (size := group.get("image_size")) is not None and tuple(size.flat) != found.size:
            raise InputError(
                f"{group.label} is for an image of {' x '.join(map(str, size.flat))} pixels, but "
                f"{photo} is stored as {found.size[0]} x {found.size[1]}"
            )
        return found


def find_hloc_files(path: Path, scenes: Sequence[Scene]) -> dict[str, HlocFiles]:
    """`path` is a features file, a matches file with its features beside it, or a folder.

    A folder holds the files itself, or has them in `<dataset>/<scene>` or `<scene>`.
    """
    found, listings = {}, {}
    owners: dict[tuple[Path, str], str] = {}
    for scene in scenes:
        own = [] if path.is_file() else [path / scene.label, path / scene.name]
        place = next(filter(Path.is_dir, own), path)
        if place not in listings:
            listings[place] = _choose(place)
        if listing := listings[place]:
            features, groups, matches = listing
            if names := _names(scene, groups, shared=place == path and len(scenes) > 1):
                found[scene.label] = HlocFiles(scene, features, matches, names, groups)
            for name in names.values():
                if (owner := owners.setdefault((features, name), scene.label)) != scene.label:
                    raise InputError(
                        f"{name} in {features} could be of {owner} or of {scene.label}: choose "
                        "one with --scenes"
                    )
    return found


def _choose(place: Path) -> tuple[Path, list[str], Path | None] | None:
    """The features file with its groups, and the matches file."""
    features, matches = {}, []
    for path in sorted((place.parent if place.is_file() else place).glob("*.h5")):
        if not is_litter(path.name):
            with open_arrays(path) as file:
                if file.groups_with(MATCHES, most=1):
                    matches.append(path)
                elif groups := file.groups_with(FEATURES):
                    features[path] = groups
                elif not file or "match" in path.name:  # Its matching failed, or was stopped.
                    matches.append(path)
    if place in features:
        return place, features[place], None
    matches = [path for path in matches if path == place or place.is_dir()]
    if not matches and (place.is_file() or not features):
        return None
    if len(matches) > 1:
        raise InputError(f"{place} holds several match files: give --from one of {_some(matches)}")
    named = [path for path in features if matches and _belong_together(path, matches[0])]
    fitting = sorted(named, key=lambda path: len(path.stem))[-1:] or list(features)
    if not fitting:
        raise InputError(f"{matches[0]} needs hloc's features file beside it")
    if len(fitting) > 1:
        cure = f"leave only that of {matches[0].name}" if matches else "give --from one of them"
        raise InputError(f"there are several features files, {_some(fitting)}: {cure}")
    return fitting[0], features[fitting[0]], matches[0] if matches else None


def _belong_together(features: Path, matches: Path) -> bool:
    """hloc names sparse matches after their features, and the features of dense ones after them."""
    start = f"{features.stem}_"
    return f"{matches.stem}_".startswith((start, start.removeprefix("feats_")))


def _some(paths: Collection[Path]) -> str:
    return some([str(path) for path in paths])


def _names(scene: Scene, groups: Sequence[str], shared: bool) -> dict[str, str]:
    """Each image's group: the one whose name agrees with the most of the end of its path.

    In a file that is `shared` by scenes, a name with folders must agree in all of them.
    """
    by_file: dict[str, list[tuple[str, ...]]] = {}
    for group in groups:
        by_file.setdefault(PurePosixPath(group).name, []).append(PurePosixPath(group).parts)
    names = {}
    for image, photo in scene.images.items():
        parts, candidates = photo.absolute().parts, by_file.get(photo.name, [])
        fitting = [name for name in candidates if parts[-len(name) :] == name]
        if not fitting and not shared:  # The photos may have been moved since.
            own = PurePosixPath(scene.file_name(image)).parts
            fitting = [name for name in candidates if name[-len(own) :] == own]
            if len(fitting) > 1:
                raise InputError(f"{photo} could be any of {some(list(map('/'.join, fitting)))}")
        if fitting:
            names[image] = max(map("/".join, fitting), key=len)
    return names


def _read_pair(group: Arrays, pair: Pair, keypoints: Mapping[str, np.ndarray]) -> Matches:
    """`matches0` has the partner of each keypoint of the first image, or -1."""
    partners = group[MATCHES]
    scores = group.get("matching_scores0", np.ones(partners.shape)).astype(np.float32)
    if partners.ndim != 1 or scores.shape != partners.shape or not np.isfinite(scores).all():
        raise InputError(f"{group.label} needs a partner and a finite score for each keypoint")
    own = np.flatnonzero(partners != -1)
    indices = as_indices(np.column_stack([own, partners[own]]), pair, keypoints, group.label)
    return Matches(indices, scores[own].clip(0, 1))


def _two_names(group: str, spelt: Mapping[str, str]) -> tuple[str, str] | None:
    """A slash joins them, or in older releases of hloc an underscore."""
    cuts = ((group[:at], group[at + 1 :]) for at, letter in enumerate(group) if letter in "/_")
    return next(((spelt[a], spelt[b]) for a, b in cuts if a in spelt and b in spelt), None)
