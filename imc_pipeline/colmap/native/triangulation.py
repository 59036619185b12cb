"""Growing a model around poses that must not move, which COLMAP's own mapper would normalise."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np
import pycolmap

from imc_pipeline.colmap.native.database import add_cameras, open_pipeline
from imc_pipeline.colmap.native.model import Model
from imc_pipeline.colmap.native.poses import add_posed, rigid
from imc_pipeline.colmap.records import Database, Posed


def triangulated(
    content: Database, poses: Mapping[str, Posed], seed: int, degrees: float | None = None
) -> Model:
    """The photos at their poses, with points whose rays miss them by at most so many `degrees`."""
    model, options = Model(pycolmap.Reconstruction(), content.images), _options(content, seed)
    for photo, posed in poses.items():
        add_posed(model.native, content.images[photo], rigid(posed))
    triangulation = options.get_triangulation()
    if degrees:
        triangulation.create_max_angle_error = triangulation.continue_max_angle_error = degrees
    with _mapper(model, content, options) as mapper:
        for number in sorted(model.native.reg_image_ids()):
            mapper.triangulate_image(triangulation, number)
        mapper.complete_and_merge_tracks(triangulation)
    return model


def with_registered(model: Model, content: Database, seed: int) -> Model:
    """With each further photo that sees enough of the model's points, and with its own points."""
    grown, options = (
        Model(pycolmap.Reconstruction(model.native), content.images),
        _options(content, seed),
    )
    with _mapper(grown, content, options) as mapper:
        for number in mapper.find_next_images(options.get_mapper(), structure_less=False):
            if mapper.register_next_image(options.get_mapper(), number):
                mapper.triangulate_image(options.get_triangulation(), number)
    return grown


def _options(content: Database, seed: int) -> pycolmap.IncrementalPipelineOptions:
    pycolmap.set_random_seed(seed)
    options = pycolmap.IncrementalPipelineOptions(
        load_all_images=True, num_threads=1, random_seed=seed
    )
    options.triangulation.ignore_two_view_tracks = False
    cameras = {image.camera for image in content.images.values()}
    options.constant_cameras = {camera.number for camera in cameras if camera.is_fixed}
    if options.constant_cameras:  # COLMAP would pass over a known camera that looks unlikely.
        options.max_extra_param = options.max_focal_length_ratio = np.inf
    return options


@contextmanager
def _mapper(
    model: Model, content: Database, options: pycolmap.IncrementalPipelineOptions
) -> Iterator[pycolmap.IncrementalMapper]:
    pipeline = open_pipeline(content, options)
    add_cameras(model.native, content, pipeline)
    mapper = pycolmap.IncrementalMapper(pipeline.database_cache)
    mapper.begin_reconstruction(model.native)
    yield mapper
    mapper.end_reconstruction(discard=False)
