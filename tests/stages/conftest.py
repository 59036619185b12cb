import numpy as np
import pytest

from imc_pipeline.rendering.raster import render
from imc_pipeline.rendering.town import Style, build_town, look_at_town, random_sun
from imc_pipeline.training.data.scenes import TrainingPhoto
from imc_pipeline.training.data.surface import mapped_surface


@pytest.fixture(scope="package")
def shots():
    """Two views of rendered façades."""
    rng = np.random.default_rng(3)
    town, size = build_town(Style(), rng), (480, 352)
    cameras = [look_at_town(azimuth, size, 0.3, rng) for azimuth in (-0.25, 0.25)]
    renders = [render(town, camera, size, random_sun(rng)) for camera in cameras]
    return [
        TrainingPhoto(image, camera, mapped_surface(depth))
        for (image, depth), camera in zip(renders, cameras, strict=True)
    ]
