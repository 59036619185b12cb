"""Whether hloc's own extraction, matching, reconstruction and triangulation work with our plug-ins.

    python -m benchmarks.conformance.hloc_plugin CHECKOUT PHOTOS

CHECKOUT is cvg/Hierarchical-Localization, and PHOTOS a folder with a few photos of one place.
"""

import sys
import tempfile
from importlib import import_module
from pathlib import Path

import cyclopts
import numpy as np

import imc_pipeline as imc
from imc_pipeline.photos.in_memory import as_photo
from imc_pipeline.pipeline.in_process import InProcess


def main(checkout: Path, photos: Path, /, *, preset: str = "a2b") -> None:
    sys.path.insert(0, str(checkout))
    names = "extract_features pairs_from_exhaustive match_features reconstruction triangulation"
    extract, pair_up, match, reconstruct, triangulate, io = (
        import_module(f"hloc.{name}") for name in (*names.split(), "utils.io")
    )
    extractor, matcher = imc.hloc_confs(preset)
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder)
        pairs, features = out / "pairs.txt", extract.main(extractor, photos, out)
        pair_up.main(pairs, features=features)
        matches = match.main(matcher, pairs, extractor["output"], out)

        a, b = pairs.read_text().split()[:2]
        stages = InProcess(imc.load_config(preset), task="multiview")
        ours = [stages.extract(as_photo(io.read_image(photos / name))) for name in (a, b)]
        inliers = sorted(stages.run_unnamed(*ours).inliers.indices.tolist())
        np.testing.assert_equal(io.get_matches(matches, a, b)[0], inliers)
        np.testing.assert_equal(io.get_keypoints(features, a), ours[0].keypoints)
        print(f"{a} and {b} have the same {len(inliers)} inliers in hloc as outside it")

        files = photos, pairs, features, matches
        model = reconstruct.main(out / "sfm", *files)
        print(f"Reconstruction: {model.num_reg_images()} images, {model.num_points3D()} points")
        for estimate in (False, True):
            again = triangulate.main(
                out / str(estimate), out / "sfm", *files, estimate_two_view_geometries=estimate
            )
            print(f"With estimate_two_view_geometries={estimate}: {again.num_points3D()} points")


if __name__ == "__main__":
    cyclopts.run(main)
