"""What the checkpoints in a folder compute from fixed inputs, with whichever version is installed.

The matchers get made-up features, so that a change in an extractor does not show as one in them.
"""

from pathlib import Path
from unittest.mock import patch

import numpy as np
import torch

from imc_pipeline import Features, load_config, match
from imc_pipeline.engine.devices import has_bfloat16

SIZE, KEYPOINTS, SHARED = (320, 240), 200, 140
VIEWS = np.array([[[1, 0], [0, 1]], [[0.6, 0], [0, 0.6]], [[0.56, -0.2], [0.2, 0.56]]], "float32")


def computed(network, trained, photo):
    """A table with a row for each keypoint or match, in the same precision everywhere."""
    weights = {path.stem: path for path in Path(trained).resolve().glob("*.safetensors")}
    has_bfloat16.cache_clear()
    try:
        with patch.object(torch.cpu, "get_capabilities", dict, create=True):
            return _table(network, weights, photo)
    finally:
        has_bfloat16.cache_clear()


def _table(network, weights, photo):
    if network == "superpoint":
        settings = [f"extract.weights={weights[network]}", "extract.long_side=0"]
        found = match(photo, photo, load_config("superpoint-nn", None, settings, 20)).features[0]
        return np.column_stack([found.keypoints, found.scores, found.descriptors])
    preset, stage = ("superpoint-nn", "filter") if network == "oanet" else ("a2b", "match")
    settings = [f"extract.method={__name__}:made_up", "extract.long_side=0"]
    if network == "oanet":  # The candidates of degree-oanet differ between releases.
        settings += ["anchors.method=smfnet", "match.ratio=1", "filter.method=oanet"]
    settings += [f"anchors.weights={weights['smfnet']}", "verify.stereo.refine=false"]
    settings += [
        "match.method=nn" if network == "smfnet" else f"{stage}.weights={weights[network]}"
    ]
    images = [np.full((*SIZE[::-1], 3), side, np.uint8) for side in range(2)]
    # Guided matching hides most of what attention does, so SuperGlue also runs without it.
    variants = [[], ["match.rounds=0"]] if network == "superglue" else [[]]
    pairs = [match(*images, load_config(preset, None, settings + more)) for more in variants]
    found = [pair.anchors if network == "smfnet" else pair.tentative for pair in pairs]
    return np.vstack([np.column_stack([own.indices, own.scores]) for own in found])


def made_up(config, device):
    """An extractor that sees one cloud of points from two cameras. The image's grey says which."""

    def detect(image, count):
        side = int(image[0, 0, 0])
        # NumPy never changes the numbers that a RandomState gives.
        both, own = np.random.RandomState(2), np.random.RandomState(side)
        points = both.uniform((-1.5, -1, 4), (1.5, 1, 5), (KEYPOINTS, 3))
        points[SHARED:] = own.uniform((-1.5, -1, 4), (1.5, 1, 5), (KEYPOINTS - SHARED, 3))
        points += side * np.array([0.4, 0.1, 0.3])
        pixels = 300 * points[:, :2] / points[:, 2:] + np.array(SIZE) / 2
        descriptors = both.normal(size=(KEYPOINTS, 128))
        descriptors[SHARED:] = own.normal(size=(KEYPOINTS - SHARED, 128))
        # From distinct to ambiguous, so that the networks have something to decide.
        noise = np.linspace(0.3, 1.8, KEYPOINTS)[:, None]
        warped = descriptors + noise * own.normal(size=(len(VIEWS), KEYPOINTS, 128))
        warped = (warped / np.linalg.norm(warped, axis=2, keepdims=True)).astype(np.float16)
        pixels += own.normal(0, 0.5, pixels.shape)
        scores = own.uniform(size=KEYPOINTS)
        # Some networks attend only to the descriptors that they were trained on.
        return Features(
            pixels, warped[0], scores, SIZE, space="rootsift", views=VIEWS, warped=warped
        )

    return detect
