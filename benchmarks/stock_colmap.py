"""Stock COLMAP: pycolmap with its own SIFT, every pair and its default mapper, on one thread.

python -m benchmarks.stock_colmap PHOTOS OUT [--sample PAIRS]
"""

import math
import random
import shutil
import time
from itertools import combinations
from pathlib import Path

import cyclopts
import pycolmap

UNSPENT = "unspent.txt"
"""After a sample, this file in OUT holds the seconds that matching the other pairs would take."""


def run_stock(photos: Path, out: Path, /, *, sample: int | None = None) -> None:
    """With a `sample`, only about so many pairs are matched, and nothing is mapped."""
    shutil.rmtree(out, ignore_errors=True)
    out.mkdir(parents=True)
    database = out / "database.db"
    extraction = pycolmap.FeatureExtractionOptions(num_threads=1)
    pycolmap.extract_features(database, photos, extraction_options=extraction)
    matching = pycolmap.FeatureMatchingOptions(num_threads=1)
    if sample:
        (out / UNSPENT).write_text(str(_match_sample(database, matching, sample)))
        return
    pycolmap.match_exhaustive(database, matching)
    mapping = pycolmap.IncrementalPipelineOptions(num_threads=1, random_seed=0)
    pycolmap.incremental_mapping(database, photos, out, mapping)


def _match_sample(database: Path, options: pycolmap.FeatureMatchingOptions, count: int) -> float:
    """The seconds that the other pairs would take."""
    with pycolmap.Database.open(database) as opened:
        names = [image.name for image in opened.read_all_images()]
    # All the pairs of a few photos, so that indexing a photo's features weighs little on a pair.
    few = random.Random(0).sample(names, min(len(names), math.isqrt(2 * count) + 1))
    listed = database.with_name("pairs.txt")
    listed.write_text("".join(f"{a} {b}\n" for a, b in combinations(few, 2)))
    pairing, start = pycolmap.ImportedPairingOptions(match_list_path=listed), time.process_time()
    pycolmap.match_image_pairs(database, options, pairing)
    return (time.process_time() - start) * (math.comb(len(names), 2) / math.comb(len(few), 2) - 1)


if __name__ == "__main__":
    cyclopts.run(run_stock)
