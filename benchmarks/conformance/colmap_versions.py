"""5-bag mAA from `imc evaluate` beside that of a COLMAP program, over several seeds.

    python -m benchmarks.conformance.colmap_versions DATA RESULTS --colmap /usr/bin/colmap

The program gets the three commands and the text files that the benchmark gives it.
"""

import subprocess
import tempfile
from pathlib import Path

import cyclopts
import numpy as np

from imc_pipeline.challenge.ground_truth import Truth
from imc_pipeline.challenge.submission import open_submission
from imc_pipeline.colmap.native.model import posed_camera, read_model
from imc_pipeline.evaluation.benchmark.evaluate import evaluate
from imc_pipeline.evaluation.benchmark.multiview import bag_errors
from imc_pipeline.geometry.pose import accuracies
from imc_pipeline.photos.scenes import Pair, all_pairs


def program_maa(
    colmap: str,
    truth: Truth,
    bag: list[str],
    keypoints: dict[str, np.ndarray],
    matches: dict[Pair, np.ndarray],
    seed: int,
) -> float:
    names = {image: truth.scene.images[image].name for image in bag}
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        for name in ("images", "features", "models"):
            (folder / name).mkdir()
        for image, name in names.items():
            (folder / "images" / name).symlink_to(truth.scene.images[image])
            rows = np.pad(keypoints[image], ((0, 0), (0, 130)))
            header = f"{len(rows)} 128"
            np.savetxt(folder / f"features/{name}.txt", rows, "%.9g", header=header, comments="")
        with (folder / "matches.txt").open("w") as file:
            for a, b in set(all_pairs(bag)) & set(truth.tied_pairs):
                header = f"{names[a]} {names[b]}"
                np.savetxt(file, matches[a, b], "%d", header=header, footer=" ", comments="")
        for command in (
            "feature_importer --image_path images --import_path features",
            "matches_importer --match_list_path matches.txt --match_type raw "
            "--SiftMatching.use_gpu 0",
            "mapper --image_path images --output_path models --Mapper.min_model_size 3",
        ):
            words = [colmap, *command.split(), "--database_path", "db", "--random_seed", str(seed)]
            # The mapper exits with an error when it finds no model.
            subprocess.run(words, cwd=folder, capture_output=True, check="import" in words[1])
        models = [read_model(path) for path in sorted((folder / "models").glob("[0-9]*"))]
    images = max((model.images.values() for model in models), key=len, default=[])
    found = {Path(image.name).stem: posed_camera(image) for image in images}
    return float(accuracies(bag_errors(bag, found, truth.cameras)).mean())


def main(data: Path, results: Path, /, *, colmap: str, seeds: int = 5) -> None:
    for seed in range(seeds):
        scenes = evaluate(data, results, "multiview", seed=seed).scenes
        with open_submission(results) as submission:
            for scores in scenes:
                assert scores.multiview is not None
                scene, bags = scores.scene, scores.multiview.by_size()[5]
                folder = submission.find([scene])[scene.label]
                keypoints = submission.keypoints(folder, scene)
                matches = submission.matches(folder, "multiview", keypoints)
                rows = {
                    "imc evaluate": [bag.maa() for bag in bags],
                    "program": [
                        program_maa(colmap, Truth(scene), bag.images, keypoints, matches, seed)
                        for bag in bags
                    ],
                }
                for name, row in rows.items():
                    cells = " ".join(f"{value:.2f}" for value in row)
                    print(f"{scene.label:24} seed {seed} {name:12} {np.mean(row):.3f} ({cells})")


if __name__ == "__main__":
    cyclopts.run(main)
