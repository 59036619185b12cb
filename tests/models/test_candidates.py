import pytest
import torch
from torch.nn import functional as F

from imc_pipeline.models.common.keypoints import Keypoints
from imc_pipeline.models.guided_matching import candidates
from imc_pipeline.models.view_synthesis.selection import ViewSelection


def random_keypoints(count):
    descriptors = F.normalize(torch.randn(1, count, 16), dim=2)
    return Keypoints(100 * torch.rand(count, 2), descriptors, torch.ones(count), (100, 100), "")


@pytest.mark.parametrize("counts", [(90, 70), (30, 64), (2, 50)])
def test_nearest_neighbours_are_the_most_similar_of_the_strongest_keypoints(counts, monkeypatch):
    torch.manual_seed(0)
    monkeypatch.setattr(candidates, "SEARCHED_KEYPOINTS", 48)
    selection = ViewSelection(*map(random_keypoints, counts))
    strongest, whole = candidates.strongest_similarity(selection), selection.similarity()
    before = strongest.clone()

    found = candidates.nearest_neighbours(selection, strongest)

    assert strongest.equal(before)
    for neighbours, table in zip(found, (whole.T, whole), strict=True):
        best = table[:48].sort(dim=0, descending=True).values
        expected = best[torch.arange(3).clamp(max=len(best) - 1)]
        # Some processors compute the similarity in bfloat16.
        torch.testing.assert_close(neighbours.similarity, expected, atol=0.02, rtol=0)
        torch.testing.assert_close(table.gather(0, neighbours.index), expected, atol=0.02, rtol=0)
