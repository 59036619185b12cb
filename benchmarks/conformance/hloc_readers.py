"""Whether hloc reads `imc export --to hloc`, and builds the database that `--to colmap` writes.

    python -m benchmarks.conformance.hloc_readers CHECKOUT DATA RESULTS

CHECKOUT is cvg/Hierarchical-Localization.
"""

import sys
import tempfile
from importlib import import_module
from pathlib import Path

import cyclopts
import numpy as np
import pycolmap

from imc_pipeline.exporters.export import export


def main(checkout: Path, data: Path, results: Path, /) -> None:
    sys.path.insert(0, str(checkout))
    hloc = import_module("hloc.triangulation")
    with tempfile.TemporaryDirectory() as out:
        export(data, results, out, "hloc")
        for path in export(data, results, out, "colmap"):
            folder = path.parent
            with pycolmap.Database.open(path) as ours, pycolmap.Database.open(":memory:") as theirs:
                images = ours.read_all_images()
                for image in images:
                    theirs.write_camera(ours.read_camera(image.camera_id), use_camera_id=True)
                    record = {"name": image.name, "camera_id": image.camera_id}
                    theirs.write_image(pycolmap.Image(**record, image_id=image.image_id), True)
                ids = {image.name: image.image_id for image in images}
                hloc.import_features(ids, theirs, folder / "features.h5")
                hloc.import_matches(ids, theirs, folder / "pairs.txt", folder / "hloc-matches.h5")
                for number in ids.values():
                    np.testing.assert_equal(
                        theirs.read_keypoints(number), ours.read_keypoints(number)
                    )
                found = [
                    {pair: set(map(tuple, rows)) for pair, rows in zip(*matches, strict=True)}
                    for matches in (theirs.read_all_matches(), ours.read_all_matches())
                ]
                np.testing.assert_equal(*found)
                print(f"{folder.name}: equal in {len(ids)} images and {len(found[0])} pairs")


if __name__ == "__main__":
    cyclopts.run(main)
