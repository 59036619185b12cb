"""The presets match as well as they did, on a rendered street and on photos of two places.

`pytest tests/accuracy -rP` prints today's scores. Raise the floors when the weights improve.
"""

from pathlib import Path

import pytest
from preset_scores import Scores, copy_bag, score

from imc_pipeline import load_config
from imc_pipeline.evaluation.demo_scene import write_demo_scene

pytestmark = [pytest.mark.accuracy, pytest.mark.usefixtures("inline")]

# Each floor lies about 0.012 or 3% under today's score, since another processor's rounding moves
# precision by up to 0.007 and the right matches by up to 1.4%. mAA has more room: one pair of ten
# is worth 0.1, and a2b-paper's plain DEGENSAC moves it by more than that, depending on its seed.
FLOORS = {
    ("street", "a2b"): Scores(precision=0.985, right=995, maa=0.95),
    ("street", "a2b-paper"): Scores(precision=0.950, right=1040, maa=0.95),
    ("street", "degree-oanet"): Scores(precision=0.952, right=850, maa=0.90),
    ("colosseum", "a2b"): Scores(precision=0.905, right=700, maa=0.74),
    ("colosseum", "a2b-paper"): Scores(precision=0.860, right=737, maa=0.66),
    ("colosseum", "degree-oanet"): Scores(precision=0.820, right=523, maa=0.72),
    ("garden", "a2b"): Scores(precision=0.860, right=260, maa=0.92),
    ("garden", "a2b-paper"): Scores(precision=0.700, right=272, maa=0.62),
    ("garden", "degree-oanet"): Scores(precision=0.578, right=160, maa=0.72),
}
HARD = Path(__file__).parents[3] / "shared/data/hard"
BAGS = {
    "colosseum": (HARD / "phototourism/colosseum", "5bag_009"),
    "garden": (HARD / "parks/garden", "5bag_013"),
}
"""Bags in which nearly all photos overlap, so that five extractions serve nine or ten pairs."""


@pytest.fixture(scope="module")
def folder(request, tmp_path_factory):
    """Holds the pairs of one bag in `data`, and a cache that the presets share."""
    folder = tmp_path_factory.mktemp(request.param)
    if request.param == "street":
        write_demo_scene(folder, views=5)
        scene, bag = folder / "demo/street", "5bag_000"
    else:
        scene, bag = BAGS[request.param]
        if not scene.is_dir():
            pytest.skip("needs the photos in ../shared/data/hard")
    copy_bag(scene, bag, folder / "data")
    return folder


@pytest.mark.parametrize(
    ("folder", "preset", "floors"),
    [pytest.param(*case, floors, id=" ".join(case)) for case, floors in FLOORS.items()],
    indirect=["folder"],
)
def test_a_preset_scores_above_its_floors(folder, preset, floors, tmp_path):
    scores = score(folder / "data", tmp_path, folder / "cache", load_config(preset))
    print(scores)
    fallen = [name for name in Scores._fields if not getattr(scores, name) >= getattr(floors, name)]
    assert not fallen, f"{scores} against floors of {floors}"
