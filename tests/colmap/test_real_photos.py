"""Real photos that mislead a mapper, from the photos alone to a model.

Their matches are kept in pytest's cache, so only the first run pays for them.
"""

import shutil
from math import comb
from pathlib import Path

import pytest
from PIL import Image

import imc_pipeline as imc
from benchmarks.accuracy.whole_collections import judge, true_poses
from imc_pipeline.colmap.workspace import read_sparse_model
from imc_pipeline.photos.scenes import find_scenes
from imc_pipeline.provenance.record import read_provenance
from imc_pipeline.sfm.verdict.causes import Note

SHARED = Path(__file__).parents[3] / "shared/data"
needs_photos = pytest.mark.skipif(not SHARED.is_dir(), reason="needs ../shared/data")


def reduced(scene, folder):
    """Copies of 512 pixels."""
    folder.mkdir(parents=True)
    for path in scene.images.values():
        photo = Image.open(path)
        photo.thumbnail((512, 512), Image.LANCZOS)
        photo.save(folder / path.name, quality=95)
    return folder


@needs_photos
@pytest.mark.parametrize("name", ["collections/roberts_street", "val/kitti/street"])
def test_every_photo_is_placed_rightly(name, tmp_path, request, inline):
    (scene,) = find_scenes(SHARED / name)
    photos, cache = reduced(scene, tmp_path / "photos"), request.config.cache.mkdir("matches")
    imc.run(photos, tmp_path / "out", imc.load_config("rootsift-nn", keypoints=1024), cache=cache)
    (model,) = imc.reconstruct(photos, tmp_path / "out")
    poses = {name: image.camera for name, image in read_sparse_model(model.folder).images.items()}
    misplaced, maa = judge([poses], true_poses(scene))
    assert (len(poses), misplaced) == (len(scene.images), set())
    assert maa >= 0.9


def test_photos_alone_are_matched_as_a_model_needs(photos, tmp_path, monkeypatch):
    monkeypatch.setattr("imc_pipeline.sfm.options.MATCHED_WHOLE", 2)
    monkeypatch.setattr("imc_pipeline.sfm.options.RETRIEVED", 1)
    monkeypatch.setattr(
        "imc_pipeline.sfm.matching.load_config", lambda: imc.load_config("rootsift-nn")
    )
    (model,) = imc.reconstruct(photos[0].parent, tmp_path, workers=1)
    record = read_provenance(model.folder.parent)
    assert len(model.registered) == len(photos)
    assert (
        len(photos) - 1 <= record.summary.pairs == len(record.chosen_pairs) < comb(len(photos), 2)
    )


def test_photos_alone_give_a_model_though_some_are_upside_down(photos, tmp_path):
    (folder := tmp_path / "photos").mkdir()
    for path in photos[:2]:
        shutil.copy(path, folder)
    Image.open(photos[2]).rotate(180).save(folder / photos[2].name)
    (model,) = imc.reconstruct(folder, tmp_path / "out", workers=1)
    assert len(model.registered) == 3 and Note.ROTATION_SEARCH in model.verdict.notes
    images = read_sparse_model(model.folder).images
    downs = [images[path.name].camera.R[1] for path in photos[:3]]
    assert downs[0] @ downs[1] > 0.9 and downs[0] @ downs[2] < -0.9
    # The run's own matches stay as the default preset makes them.
    assert '"rotation_search": false' in (model.folder.parent / "provenance.json").read_text()


def test_other_people_s_results_are_never_replaced_by_matching(exact, photos):
    with pytest.raises(imc.InputError, match="holds results for none of the scenes"):
        imc.reconstruct(photos[0].parent, exact.out)
