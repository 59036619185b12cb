"""Making a validation scene from a COLMAP model, whose poses then serve as the truth."""

from functools import partial
from pathlib import Path

from imc_pipeline.colmap import jobs
from imc_pipeline.engine.atomic import finish_swaps, new_output
from imc_pipeline.engine.executor import call_apart
from imc_pipeline.errors import InputError
from imc_pipeline.photos.scenes import VALIDATION_FOLDER, Scene, find_scenes
from imc_pipeline.provenance.made_from import RECORD_NAME, recorded_digests, write_record


def make_truth(model: Path | str, images: Path | str, out: Path | str, *, seed: int = 0) -> Scene:
    """Write the model's registered images, with their ground truth, to `out/set_100`.

    The benchmark's cameras are pinholes. A photo with lens distortion is therefore resampled to
    the pinhole camera that COLMAP's undistorter chooses, and stored as PNG; others are copied.
    """
    out = Path(out)
    if seed < 0:
        raise InputError(f"the seed must be at least 0, not {seed}")
    folder = out / VALIDATION_FOLDER
    finish_swaps(out)
    known = recorded_digests(folder / RECORD_NAME)
    if folder.exists() and not known:
        raise InputError(f"{folder} exists already, and is not from `imc truth`: change --out")
    with new_output(folder, [VALIDATION_FOLDER], known=known) as new:
        work = partial(jobs.write_pinhole_scene, Path(model), Path(images), new, seed)
        inputs = call_apart(work, f"making a scene from {model}")
        write_record(new, f"{VALIDATION_FOLDER}/{RECORD_NAME}", inputs, {"seed": seed})
    return find_scenes(out)[0]
