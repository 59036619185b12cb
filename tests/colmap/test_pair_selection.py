"""A model's pairs are few, and include those that retrieval alone would miss."""

import numpy as np
from drawn_scenes import SIZE, box, facing

from imc_pipeline.colmap.records import SparseImage, SparseModel
from imc_pipeline.photos.scenes import all_pairs
from imc_pipeline.sfm.pair_selection import match_for_model
from imc_pipeline.sfm.suggestions import Suggestions

PHOTOS = [f"{n:02}" for n in range(40)]
STEPS = abs(np.arange(40)[:, None] - np.arange(40))


class Source:
    """Photos along a path, of which near ones match. Further `weights` replace theirs."""

    def __init__(self, similarity, weights=()):
        near = {(a, b): 1000 // (int(a) - int(b)) ** 2 for a, b in all_pairs(PHOTOS)}
        self.weights = {pair: w for pair, w in (near | dict(weights)).items() if w > 100}
        self.similarity, self.matched = similarity, set()

    def similarities(self):
        return PHOTOS, self.similarity

    def match(self, pairs):
        new = pairs - self.matched
        self.matched |= new
        return bool(new)

    def chosen(self, suggestions=None):
        def weigh():
            return {pair: self.weights[pair] for pair in self.matched & self.weights.keys()}

        match_for_model(self, weigh, lambda: suggestions or Suggestions([frozenset(PHOTOS)]))
        return self.matched


def test_a_well_joined_scene_needs_a_few_pairs_for_each_photo():
    chosen = Source(1 / (1 + STEPS)).chosen()
    assert set(zip(PHOTOS[1:], PHOTOS, strict=False)) <= chosen and len(chosen) < 3 * len(PHOTOS)


def test_the_true_join_is_found_where_retrieval_prefers_look_alikes():
    """The halves meet at 19 and 20, which do not look alike. Their far ends do."""
    similarity = 1 / (1 + STEPS)
    similarity[20:, :20] = similarity[:20, 20:] = similarity[20:, :20] / 20
    similarity[37:, :3] = similarity[:3, 37:] = 0.2
    false = {(a, b): 150 for a in PHOTOS[37:] for b in PHOTOS[:3]}
    assert ("20", "19") in Source(similarity, false).chosen()


def test_a_first_model_adds_its_pairs_and_more_for_a_photo_that_it_lacks():
    usual = Source(1 / (1 + STEPS)).chosen()
    lacking = Suggestions([frozenset(PHOTOS) - {"10"}], {("39", "00")})
    added = Source(1 / (1 + STEPS)).chosen(lacking) - usual
    assert {pair for pair in added if "10" not in pair} == {("39", "00")} and len(added) > 1


def test_photos_that_should_see_the_same_points_and_share_none_are_suggested():
    """Photos a and b have points of their own on one thing. Photo c sees it from behind."""
    cameras = dict(zip("abc", facing(0, 0.2, np.pi), strict=True))

    def suggested(*starts):
        images = {
            name: SparseImage(camera, SIZE, "PINHOLE", True, start + np.arange(50), np.arange(50))
            for (name, camera), start in zip(cameras.items(), starts, strict=True)
        }
        return Suggestions.of([SparseModel(images, np.arange(150), box(150, -1, 1))]).overlapping

    assert suggested(0, 50, 100) == {("b", "a")}
    assert not suggested(0, 20, 100)
