"""The demo scene: a street of façades with repeated windows, in the validation layout."""

from pathlib import Path

import numpy as np
from PIL import Image

from imc_pipeline.challenge.covisibility import sightings_from_depth
from imc_pipeline.challenge.ground_truth import write_truth
from imc_pipeline.engine.atomic import new_output
from imc_pipeline.photos.scenes import VALIDATION_FOLDER
from imc_pipeline.rendering.raster import render
from imc_pipeline.rendering.town import Style, build_town, look_at_town, random_sun

SIZE = (800, 560)


def write_demo_scene(root: Path, seed: int = 0, views: int = 7) -> None:
    """Render `root/demo/street`, with exact poses and depth."""
    rng = np.random.default_rng(seed)
    town = build_town(Style(), rng)
    cameras, depths = {}, {}
    with new_output(root / "demo" / "street" / VALIDATION_FOLDER, [VALIDATION_FOLDER]) as new:
        (photos := new / VALIDATION_FOLDER / "images").mkdir(parents=True)
        for number, azimuth in enumerate(np.linspace(-0.6, 0.6, views)):
            name = f"view{number}"
            cameras[name] = look_at_town(azimuth, SIZE, 0.5, rng)
            image, depths[name] = render(town, cameras[name], SIZE, random_sun(rng))
            Image.fromarray(image).save(photos / f"{name}.jpg", quality=95)
        write_truth(new, cameras, sightings_from_depth(cameras, depths), depths, {5: 3}, seed)
