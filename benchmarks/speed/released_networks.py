"""Our SuperPoint and SuperGlue beside Magic Leap's code, on the same weights: results and time.

    python -m benchmarks.speed.released_networks CHECKOUT A.jpg B.jpg --superpoint FILE

CHECKOUT is a clone of magicleap/SuperGluePretrainedNetwork. Without --superglue FILE, both sides
get the tests' random weights, which cost the same.
"""

import argparse
import importlib
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import cv2
import numpy as np
import torch
from scipy.spatial import KDTree

from imc_pipeline import load_config
from imc_pipeline.engine.process import keep_freed_memory
from imc_pipeline.photos.images import read_photo
from imc_pipeline.pipeline.in_process import InProcess
from imc_pipeline.records import Features


def timed(function, repeats=3):
    """The result, and the shortest of a few runs."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - start)
    return result, min(seconds)


def reference(name: str, weights: Path, config: dict) -> torch.nn.Module:
    """The peer's network. Its constructor loads from a fixed path, so that call is answered."""
    network = getattr(importlib.import_module(f"models.{name.lower()}"), name)
    state = torch.load(weights, weights_only=True)
    with mock.patch("torch.load", return_value=state):
        return network(config).eval()


def reference_input(a: Features, b: Features) -> dict[str, torch.Tensor]:
    return {
        f"{name}{number}": torch.as_tensor(value)[None]
        for number, side in enumerate((a, b))
        for name, value in {
            "keypoints": side.keypoints,
            "descriptors": side.descriptors.T.copy(),
            "scores": side.scores,
            "image": torch.zeros(1, side.size[1], side.size[0]),
        }.items()
    }


def random_superglue(folder: Path) -> Path:
    sys.path.append(str(Path(__file__).parents[2] / "tests"))
    state = importlib.import_module("plain_networks").superglue_state(torch.manual_seed(0))
    torch.save(state, folder / "superglue.pth")
    return folder / "superglue.pth"


@torch.inference_mode()
def compare(photos: list[Path], superpoint: Path, superglue: Path) -> None:
    # The reference neither resizes the photos nor looks for anchors.
    as_reference = ["extract.long_side=0", "anchors.method=none"]
    weights = [f"extract.weights={superpoint}", f"match.weights={superglue}"]
    stages = InProcess(load_config("a2b-released", overrides=[*as_reference, *weights]))
    extract, config = stages.extract, stages.config.extract
    photo = read_photo(photos[0])
    a, b = extract(photo), extract(read_photo(photos[1]))
    grey = torch.tensor(cv2.cvtColor(photo.pixels.astype(np.float32) / 255, cv2.COLOR_RGB2GRAY))
    settings = {
        "nms_radius": config.nms_radius,
        "keypoint_threshold": config.score_threshold,
        "max_keypoints": config.keypoints,
    }
    their_superpoint = reference("SuperPoint", superpoint, settings)
    their_superglue = reference("SuperGlue", superglue, {"weights": "outdoor"})
    theirs = {
        "SuperPoint": lambda: their_superpoint({"image": grey[None, None]}),
        "SuperGlue": lambda: their_superglue(reference_input(a, b)),
    }
    ours = {"SuperPoint": lambda: extract(photo), "SuperGlue": lambda: stages.match(a, b)[1]}

    # The peer runs first as its users run it, then under the allocator setting of our workers.
    as_released = {name: timed(function) for name, function in theirs.items()}
    keep_freed_memory()
    for name in theirs:
        slow, same_allocator, fast = (
            as_released[name][1],
            timed(theirs[name])[1],
            timed(ours[name])[1],
        )
        print(
            f"{name}: ours {fast:.2f} s; reference {slow:.2f} s ({slow / fast:.1f}x), "
            f"{same_allocator:.2f} s with our allocator setting ({same_allocator / fast:.1f}x)"
        )

    found = as_released["SuperPoint"][0]
    distances, nearest = KDTree(found["keypoints"][0].numpy()).query(a.keypoints)
    shared = distances < 1.5
    cosines = (a.descriptors * found["descriptors"][0].T.numpy()[nearest]).sum(axis=1)[shared]
    print(f"Keypoints within 1.5 px of the reference's whole pixels: {shared.mean():.1%}")
    print(f"Median cosine of their descriptors: {np.median(cosines):.4f}")

    found, matches = as_released["SuperGlue"][0], ours["SuperGlue"]()
    matches = matches.take(matches.scores > 0.2)
    expected = {(i, j) for i, j in enumerate(found["matches0"][0].tolist()) if j >= 0}
    given = set(map(tuple, matches.indices.tolist()))
    gap = np.abs(found["matching_scores0"][0].numpy()[matches.indices[:, 0]] - matches.scores)
    print(f"Matches: reference {len(expected)}, ours {len(given)}, in both {len(expected & given)}")
    print(f"Largest difference of a confidence: {gap.max():.1e}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("photos", type=Path, nargs=2)
    parser.add_argument("--superpoint", type=Path, required=True)
    parser.add_argument("--superglue", type=Path)
    arguments = parser.parse_args()
    sys.path.insert(0, str(arguments.checkout))
    with tempfile.TemporaryDirectory() as folder:
        superglue = arguments.superglue or random_superglue(Path(folder))
        compare(arguments.photos, arguments.superpoint, superglue)


if __name__ == "__main__":
    main()
