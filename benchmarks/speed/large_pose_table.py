"""The time and memory of Kaggle's score on one large synthetic scene, and what its search misses.

python -m benchmarks.speed.large_pose_table 1000
python -m benchmarks.speed.large_pose_table 200 --search-like 1000
"""

import argparse
import resource
import time

import numpy as np
from scipy.spatial.transform import Rotation

from imc_pipeline.evaluation.kaggle import registration

THRESHOLDS = np.array([0.01, 0.02, 0.05, 0.1, 0.5, 1.0])


def scene(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Found and true centres. The found ones are noisy and bent, and 15% are far off."""
    rng = np.random.default_rng(0)
    true = 5 * rng.normal(size=(count, 3))
    found = true + rng.normal(size=(count, 3)) * rng.lognormal(-3.5, 1.2, (count, 1))
    found += 0.002 * true[:, [1, 2, 0]] ** 2
    wrong = rng.random(count) < 0.15
    found[wrong] += 5 * rng.normal(size=(wrong.sum(), 3))
    return 3 * Rotation.random(None, rng).apply(found) + 7, true


def report(count: int) -> None:
    start = time.process_time()
    found = registration.most_registered(*scene(count), THRESHOLDS)
    seconds, peak = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    kind = "Every triplet" if found.exact else "Search"
    print(f"{kind}: {found.counts.tolist()} registered, {seconds:.0f} s, {peak >> 10} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cameras", type=int)
    parser.add_argument(
        "--search-like", type=int, help="also search, sampling the share that so many cameras get"
    )
    arguments = parser.parse_args()
    report(arguments.cameras)
    if arguments.search_like:
        share = (arguments.cameras / arguments.search_like) ** 3
        registration.EXHAUSTIVE, registration.SAMPLED = 0, int(share * registration.SAMPLED)
        report(arguments.cameras)


if __name__ == "__main__":
    main()
