"""The peer of speed.py: ALIKED, LightGlue and pydegensac in a plain loop.

    python benchmarks/kornia_peer.py PHOTOS ALIKED.pth LIGHTGLUE.pth

It is one process with PyTorch's default threads, and writes nothing.
"""

import sys
from itertools import combinations
from pathlib import Path

import pydegensac

from imc_pipeline.config.schema import ExtractConfig, MatchConfig
from imc_pipeline.photos.images import read_photo
from imc_pipeline.records import Anchors
from imc_pipeline.stages.extract import load_extractor
from imc_pipeline.stages.match import load_matcher


def main(photos: str, aliked: str, lightglue: str) -> None:
    # These two loaders only put the weights into kornia's classes and call them.
    extract = load_extractor(ExtractConfig(method="aliked", weights=aliked, long_side=0), "cpu")
    match = load_matcher(MatchConfig(method="lightglue", weights=lightglue), "cpu")
    features = [extract(read_photo(path)) for path in sorted(Path(photos).iterdir())]
    for a, b in combinations(features, 2):
        points = match(a, b, Anchors.empty()).points(a, b)
        if len(points[0]) >= 8:
            pydegensac.findFundamentalMatrix(*points, 0.5, 0.999999, 10_000)


if __name__ == "__main__":
    main(*sys.argv[1:])
