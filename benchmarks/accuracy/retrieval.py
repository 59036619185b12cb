"""How many of the truly overlapping pairs retrieval finds, with all scenes mixed into one."""

import argparse
from pathlib import Path

import h5py
import numpy as np

from imc_pipeline.challenge.ground_truth import Truth
from imc_pipeline.photos.scenes import find_scenes
from imc_pipeline.retrieval.index import Index
from imc_pipeline.retrieval.pairs import likeliest_pairs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="validation scenes")
    parser.add_argument("results", type=Path, help="their run")
    arguments = parser.parse_args()
    descriptors, true = {}, set()
    for scene in find_scenes(arguments.data):
        with h5py.File(arguments.results / scene.label / "descriptors.h5") as file:
            descriptors |= {f"{scene.label}/{image}": file[image][()] for image in file}
        listed = Truth(scene).pair_lists()["0.1"]
        true |= {frozenset(f"{scene.label}/{image}" for image in pair) for pair in listed}
    ids = sorted(descriptors)
    similarity = Index.of(ids, descriptors.__getitem__, seed=0).similarities()
    print(f"{len(ids)} photos; {len(true)} of their {len(ids) * (len(ids) - 1) // 2} pairs overlap")
    for count in (3, 5, 10, 20):
        found = {frozenset((ids[i], ids[j])) for i, j in likeliest_pairs(similarity, count)}
        within = np.mean([len({name.rpartition("/")[0] for name in pair}) == 1 for pair in found])
        print(
            f"--retrieve {count}: {len(found)} pairs, {within:.3f} within a scene, "
            f"{len(found & true) / len(found):.3f} overlap, "
            f"{len(found & true) / len(true):.3f} of the true ones"
        )


if __name__ == "__main__":
    main()
