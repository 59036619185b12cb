"""Building a view graph from anyone's h5 files."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import numpy as np

from imc_pipeline.challenge.belonging import lie_outside, multiview_inputs, own_provenance
from imc_pipeline.challenge.submission import Submission
from imc_pipeline.colmap.importing import verify_pairs
from imc_pipeline.colmap.records import HALF_PIXEL, ColmapImage
from imc_pipeline.engine.digests import file_digest
from imc_pipeline.engine.executor import Executor
from imc_pipeline.errors import InputError
from imc_pipeline.photos.scenes import Pair, Scene
from imc_pipeline.provenance.locations import read_locations
from imc_pipeline.sfm import options
from imc_pipeline.sfm.calibration.given import Cameras
from imc_pipeline.sfm.calibration.priors import initial_cameras
from imc_pipeline.sfm.disambiguation.overlays import overlay_matches
from imc_pipeline.sfm.disambiguation.trust import pair_weights
from imc_pipeline.sfm.view_graph import VerifiedPair, ViewGraph


@dataclass(frozen=True)
class SceneResults:
    """A scene, and where its keypoints and matches lie."""

    scene: Scene
    submission: Submission
    folder: PurePosixPath

    def inputs(self) -> dict[str, str]:
        """The digest of each file that a model or an export is made from."""
        return multiview_inputs(self.submission, self.scene, self.folder)

    def labelled_inputs(self) -> dict[str, str]:
        """The same under the scene's label, provided that none changed since it was read."""
        inputs = {f"{self.scene.label}/{name}": own for name, own in self.inputs().items()}
        self.submission.check_unchanged(self.folder)
        return inputs

    def masks(self) -> dict[str, Path]:
        """Those that the run was given, by the photo's file name."""
        scene, masks = self.scene, {}
        provenance = own_provenance(self.submission, scene, self.folder)
        ways = read_locations(self.submission.path / self.folder).masks
        for photo, record in provenance.images.items() if provenance else ():
            if record.mask_sha256 and photo in scene.images:
                mask = scene.images[photo].parent.resolve() / ways.get(photo, "")
                if not mask.is_file() or file_digest(mask) != record.mask_sha256:
                    raise InputError(
                        f"the mask that the run had for {scene.images[photo]} cannot be found, "
                        "so what it hid would be used: repeat `imc run` with --masks"
                    )
                masks[scene.file_name(photo)] = mask
        return masks


def read_view_graph(
    results: SceneResults, cameras: Cameras, executor: Executor, seed: int
) -> ViewGraph:
    """Of the multiview matches."""
    scene, submission, folder = results.scene, results.submission, results.folder
    keypoints = submission.keypoints(folder, scene)
    if fault := lie_outside(scene, keypoints, options.OUTSIDE_SLACK):
        raise InputError(f"{submission.path / folder}: {fault}")
    matches = submission.matches(folder, "multiview", keypoints)
    overlaps = submission.overlaps(folder, [pair for pair in matches if len(matches[pair])])
    unpaired = unpaired_graph(scene, keypoints, cameras, executor)
    return with_verified_pairs(unpaired, matches, overlaps, executor, seed, scene.label)


def unpaired_graph(
    scene: Scene, keypoints: Mapping[str, np.ndarray], cameras: Cameras, executor: Executor
) -> ViewGraph:
    """Photos and cameras. Those without keypoints may be unreadable, and are left out."""
    photos = [photo for photo in scene.images if len(keypoints.get(photo, ()))]
    initial, groups = initial_cameras(scene, photos, cameras, executor)
    images = {
        photo: ColmapImage(
            scene.file_name(photo),
            number,
            initial[photo],
            (keypoints[photo] + HALF_PIXEL).astype(np.float32),
        )
        for number, photo in enumerate(scene.images, 1)
        if photo in initial
    }
    return ViewGraph(images, {}, groups)


def with_verified_pairs(
    graph: ViewGraph,
    matches: Mapping[Pair, np.ndarray],
    overlaps: Mapping[Pair, float],
    executor: Executor,
    seed: int,
    label: str,
) -> ViewGraph:
    """Have COLMAP verify the (M, 2) matches, without those of overlays."""
    images = graph.images
    keypoints = {photo: image.keypoints - HALF_PIXEL for photo, image in images.items()}
    matches = {pair: indices for pair, indices in matches.items() if len(indices)}
    ignored = overlay_matches(keypoints, matches, {p: i.camera.size for p, i in images.items()})
    matches |= {pair: matches[pair][~mask] for pair, mask in ignored.items()}
    database, crashes = verify_pairs(images, matches, executor, seed, label)
    verified = {pair: one for pair, one in database.geometries.items() if len(one.inliers)}
    weights = pair_weights(images, {pair: one.inliers for pair, one in verified.items()}, overlaps)
    pairs = {pair: VerifiedPair(one, weights[pair]) for pair, one in verified.items()}
    overlays = {pair: int(mask.sum()) for pair, mask in ignored.items()}
    return ViewGraph(database.images, pairs, graph.groups, overlays, crashes)
