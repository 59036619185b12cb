"""pycolmap's global mapper beside the incremental one of `imc reconstruct`, on a run's matches.

    python benchmarks/global_mapper.py DATA RESULTS

Both have one thread. Where a scene has ground truth, the poses of all its pairs are scored.
"""

import tempfile
import time
from pathlib import Path

import cyclopts
import pycolmap

from imc_pipeline.challenge.belonging import locate
from imc_pipeline.challenge.ground_truth import Truth
from imc_pipeline.challenge.submission import open_submission
from imc_pipeline.colmap.cameras import ONE_EACH
from imc_pipeline.colmap.jobs import colmap_workers
from imc_pipeline.colmap.native.mapper import write_database
from imc_pipeline.colmap.native.model import as_bag, silence_colmap
from imc_pipeline.colmap.native.places import all_models
from imc_pipeline.colmap.records import ViewGraph
from imc_pipeline.colmap.view_graph import whole_scene
from imc_pipeline.evaluation.multiview import bag_errors
from imc_pipeline.geometry.pose import accuracies
from imc_pipeline.photos.scenes import VALIDATION_FOLDER, find_scenes


def global_models(graph: ViewGraph, seed: int) -> list[pycolmap.Reconstruction]:
    silence_colmap()
    options = pycolmap.GlobalPipelineOptions(num_threads=1, random_seed=seed)
    manager = pycolmap.ReconstructionManager()
    # Calibration estimates each pair's pose again, from its raw matches.
    matches = {pair: found.open().inlier_matches for pair, found in graph.geometries.items()}
    with tempfile.TemporaryDirectory() as folder:
        write_database(path := Path(folder, "database.db"), graph, matches)
        pycolmap.calibrate_view_graph(path)
        with pycolmap.Database.open(path) as database:
            pycolmap.GlobalPipeline(options, database, manager).run()
    return [manager.get(number) for number in range(manager.size())]


def main(data: Path, results: Path, /) -> None:
    with open_submission(results) as submission, colmap_workers(1, None) as executor:
        graphs = [
            (scene, whole_scene(submission, scene, folder, ONE_EACH, executor, 0)[0])
            for scene, folder in locate(submission, find_scenes(data))
        ]
    for scene, graph in graphs:
        for name, mapper in {"global": global_models, "incremental": all_models}.items():
            start = time.process_time()
            models = [as_bag(model, graph).cameras for model in mapper(graph, 0)]
            seconds, found = time.process_time() - start, max(models, key=len, default={})
            line = f"{scene.label}, {name}: {len(found)} of {len(scene.images)}, {seconds:.0f} s"
            if (scene.root / VALIDATION_FOLDER).is_dir():
                true = Truth(scene).cameras
                line += f", mAA@10 {accuracies(bag_errors(list(true), found, true)).mean():.3f}"
            print(line, flush=True)


if __name__ == "__main__":
    cyclopts.run(main)
