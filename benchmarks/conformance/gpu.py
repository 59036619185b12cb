"""That a CUDA GPU finds the processor's matches, and how fast and in how much memory.

    python -m benchmarks.conformance.gpu PHOTOS [--workers 1 --workers 4]

PHOTOS holds a few overlapping photos, of which every pair is matched. It fails if the matches
differ by more than the tolerance. LightGlue needs the kornia extra, and
`imc weights aliked-n16 lightglue-aliked`.
"""

import time
from functools import cache, partial
from itertools import combinations, cycle
from pathlib import Path

import cyclopts
import numpy as np
import torch
from scipy.spatial import KDTree

from benchmarks.stereo_pairs import Method
from imc_pipeline import load_config
from imc_pipeline.engine.executor import open_executor
from imc_pipeline.photos.scenes import find_images

SAME_PIXELS, CONFIDENT, LEAST_SHARE = 0.5, 0.5, 0.95
"""The tolerance. Of the matches above this confidence on either device, this share must be found
on the other too, within so many pixels."""
SECONDS = 3

Setting = tuple[str, int]
"""A preset and its budget."""
COMPARED = ("a2b", 2048), ("a2b", 8000), ("a2b-paper", 2048), ("degree-oanet", 2048)
TIMED = ("a2b", 2048), ("a2b", 8000), ("aliked-lightglue", 2048), ("aliked-lightglue", 8000)


@cache
def method_of(setting: Setting, device: str) -> Method:
    return Method(load_config(setting[0], keypoints=setting[1]), device)


def matched(photos: Path, job: tuple[Setting, str, bool]) -> list[np.ndarray]:
    """For each pair, its matches' (M, 5) positions in both photos and confidences."""
    setting, device, tf32 = job
    torch.backends.cuda.matmul.allow_tf32 = torch.backends.cudnn.allow_tf32 = tf32
    method, tables = Method(load_config(setting[0], keypoints=setting[1]), device), []
    for sides in combinations(map(method.features, find_images(photos).values()), 2):
        matches = method.stages.match(*sides)[1]
        tables.append(np.column_stack([*matches.points(*sides), matches.scores]))
    return tables


def share_found(sought: list[np.ndarray], among: list[np.ndarray]) -> float:
    distances = [
        KDTree(theirs[:, :4]).query(ours[ours[:, 4] > CONFIDENT, :4], p=np.inf)[0]
        for ours, theirs in zip(sought, among, strict=True)
    ]
    return float(np.mean(np.concatenate(distances) < SAME_PIXELS))


def speed(photos: Path, seconds: float, setting: Setting) -> tuple[float, float]:
    """A worker's pairs a second after one pass over them, and its peak of GPU memory in GB."""
    torch.cuda.reset_peak_memory_stats()
    method = method_of(setting, "cuda")
    pairs = [*combinations(map(method.features, find_images(photos).values()), 2)]
    start = time.perf_counter()
    for count, pair in enumerate(cycle(pairs), start=1):
        method.stages.match(*pair)
        if (taken := time.perf_counter() - start) > seconds and count >= len(pairs):
            break
    return count / taken, torch.cuda.max_memory_allocated() / 1e9


def main(photos: Path, /, *, workers: tuple[int, ...] = (1, 4)) -> None:
    print(f"{torch.cuda.get_device_name()}, torch {torch.__version__}")
    kinds = ("cpu", False), ("cuda", False), ("cuda", True)
    jobs, shares = [(setting, *kind) for setting in COMPARED for kind in kinds], []
    with open_executor() as executor:
        found = dict(executor.map(partial(matched, photos), jobs, "matching"))
    print("| Preset | Budget | TF32 | Matches on the CPU | Found on both |")
    for setting, _, tf32 in (job for job in jobs if job[1] == "cuda"):
        both = found[setting, "cpu", False], found[setting, "cuda", tf32]
        shares.append(min(share_found(*both), share_found(*both[::-1])))
        print(
            "| {} | {} |".format(*setting),
            f"{tf32} | {sum(map(len, both[0]))} | {shares[-1]:.3f} |",
        )

    print("| Preset | Budget | Workers | Pairs a second | A worker's peak, GB |")
    for count in workers:
        with open_executor(count, device="cuda") as executor:
            for setting in TIMED:
                # The first pass extracts, and loads the kernels.
                first, timed = (
                    np.array(
                        executor.call_all(
                            [partial(speed, photos, seconds, setting) for _ in range(count)],
                            "timing",
                        )
                    )
                    for seconds in (0, SECONDS)
                )
                print(
                    *setting,
                    count,
                    f"{timed[:, 0].sum():.1f}",
                    f"{first[:, 1].max():.2f}",
                    sep=" | ",
                )
    if min(shares) < LEAST_SHARE:
        raise SystemExit(f"The devices share less than {LEAST_SHARE} of their matches.")


if __name__ == "__main__":
    cyclopts.run(main)
