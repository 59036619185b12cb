"""A scene's features and matches in hloc's files."""

import logging
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from imc_pipeline.challenge.h5 import create_h5
from imc_pipeline.engine.atomic import write_text
from imc_pipeline.errors import InputError
from imc_pipeline.photos.images import read_header
from imc_pipeline.photos.scenes import Pair
from imc_pipeline.sfm.from_results import SceneResults

log = logging.getLogger(__name__)


def write_hloc(
    results: SceneResults, features_path: Path, matches_path: Path, pairs_path: Path
) -> None:
    """hloc shares our pixel frame, and adds the half pixel itself when it calls COLMAP."""
    scene, submission, folder = results.scene, results.submission, results.folder
    names = {image: scene.file_name(image) for image in scene.images}
    for name in (name for name in names.values() if len(name.split()) > 1):
        raise InputError(f"hloc's pair lists cannot take the space in {name!r}; rename the file")
    keypoints = submission.keypoints(folder, scene)
    matches = submission.matches(folder, "multiview", keypoints)
    with create_h5(features_path) as file:
        for image, points in keypoints.items():
            file[f"{names[image]}/keypoints"] = points.astype(np.float32)
            if len(points):
                file[f"{names[image]}/image_size"] = read_header(scene.images[image]).size
        for kind in ("descriptors", "scores"):
            if folder / f"{kind}.h5" in submission.files:
                with submission.arrays(folder / f"{kind}.h5") as arrays:
                    for image in filter(arrays.__contains__, names):
                        file[f"{names[image]}/{kind}"] = arrays[image].T
    matched = {pair: indices for pair, indices in sorted(matches.items()) if len(indices)}
    _write_matches(matches_path, matched, keypoints, names)
    write_text(pairs_path, "".join(f"{names[a]} {names[b]}\n" for a, b in matched))


def _write_matches(
    path: Path,
    matches: Mapping[Pair, np.ndarray],
    keypoints: Mapping[str, np.ndarray],
    names: Mapping[str, str],
) -> None:
    dropped = 0
    with create_h5(path) as file:
        for (a, b), indices in matches.items():
            sources, first = np.unique(indices[:, 0], return_index=True)
            dropped += len(indices) - len(sources)
            partners = np.full(len(keypoints[a]), -1, np.int32)
            partners[sources] = indices[first, 1]
            group = file.create_group("/".join(names[x].replace("/", "-") for x in (a, b)))
            # The challenge's files hold no confidences, so every match gets 1.
            group.update(matches0=partners, matching_scores0=(partners >= 0).astype(np.float16))
    if dropped:
        log.warning("hloc takes one match a keypoint, so %d were left out", dropped)
