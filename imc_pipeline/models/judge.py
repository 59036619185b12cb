"""Choosing each keypoint's match among a few candidates, by their looks and their places."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from imc_pipeline.geometry.epipolar_belief import EpipolarBelief
from imc_pipeline.geometry.local_affine import nearest
from imc_pipeline.models.forecast import Forecast, lookup
from imc_pipeline.models.keypoints import Keypoints
from imc_pipeline.models.looks import LookAlikes, similarity_in_views

BY_PLACE = 4
"""Besides its look-alikes and its last match, a keypoint's candidates are so many of those that
lie nearest to its forecast."""
EVIDENCE = 20


@dataclass(frozen=True)
class Side:
    """All that a round knows of one image's N keypoints."""

    keypoints: Keypoints
    looks: LookAlikes
    seeded: Forecast
    """By SMFNet's anchors, which repeated patterns do not mislead."""
    forecast: Forecast
    """By the last round's matches."""
    views: Tensor
    """(2, N, 2): the two pairings that suit each keypoint best, as its view and the other's."""
    strain: Tensor
    """(N,): the cost of the best."""
    partner: Tensor
    """(N,): its last match."""
    confidence: Tensor
    """(N,): in that match, or 0 if it had none."""
    belief: EpipolarBelief


@dataclass(frozen=True)
class Table:
    """One image's choices."""

    candidates: Tensor
    """(K, N) keypoints of the other image."""
    logits: Tensor
    """(K, N); that of having no match is 0."""
    states: Tensor
    """(K, N, width)."""

    @property
    def log_partition(self) -> Tensor:
        return self.logits.exp().sum(dim=0).log1p()


class Judge(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.own, self.other = nn.Linear(2 * width, width), nn.Linear(width, width, bias=False)
        self.evidence = nn.Linear(EVIDENCE, width, bias=False)
        self.hidden, self.decide = nn.Linear(width, width), nn.Linear(width, 1)
        # Looks and places count from the first step on.
        self.direct = nn.Parameter(torch.tensor([1.0, 1, 1, 0.3] + [0] * (EVIDENCE - 4)))

    def forward(self, here: Side, there: Side, chance: Tensor) -> Table:
        """`chance` is the cosine that `calibrated` takes to 0."""
        targets = there.keypoints.scaled
        by_place = nearest(here.forecast.likeliest, targets, BY_PLACE).T
        last = torch.where(here.confidence > 0, here.partner, by_place[0])
        candidates = torch.cat([here.looks.index, by_place, last[None]])
        evidence = _evidence(here, there, candidates, chance)

        own = self.own(torch.cat([here.forecast.summary, here.seeded.summary], dim=1))
        other = self.other(there.forecast.summary).index_select(0, candidates.flatten())
        hidden = self.evidence(evidence) + other.view(*candidates.shape, -1) + own
        states = self.hidden(hidden.relu_()).relu_()
        logits = self.decide(states)[..., 0] + 2 * evidence @ self.direct - 3
        earlier = torch.ones(len(candidates), len(candidates), device=own.device).tril(-1).bool()
        repeated = ((candidates[:, None] == candidates) & earlier[..., None]).any(dim=1)
        return Table(candidates, logits.clamp(-25, 25).masked_fill(repeated, -40), states)


def _evidence(here: Side, there: Side, candidates: Tensor, chance: Tensor) -> Tensor:
    """(K, N, EVIDENCE), each of about unit size."""
    a, b = here.keypoints, there.keypoints
    fitted, second = (
        2 * (similarity_in_views(a, b, views, candidates) - chance) / (1 - chance)
        for views in here.views
    )
    look = fitted.maximum(second)
    found = len(here.looks.index)
    look[:found] = look[:found].maximum(2 * here.looks.similarity)
    mean = (fitted + second) / 2

    rows = [b.scaled.T, b.centred.T, there.forecast.likeliest.T, 2 * there.looks.similarity[:2]]
    rows += [there.confidence[None], _weakness(b)[None]]
    places, centred, back, rivals, (taken, weakness) = lookup(torch.cat(rows), candidates).split(2)
    was = here.confidence * (candidates == here.partner)
    own_rivals = 2 * here.looks.similarity
    by_place = places[:, found + BY_PLACE - 1 if len(b) >= BY_PLACE else -1]
    columns = [
        mean,
        look - own_rivals[0],
        here.forecast.log_density(places) / 4 + 1.5,
        here.seeded.log_density(places) / 4 + 2,
        fitted - second,
        mean - mean.amax(dim=0),
        look,
        look - own_rivals[1],
        *(look - rivals),
        _log_distance(back, a.scaled.T[:, None]),
        *(part / 2 - 0.5 for part in here.belief.evidence(a.centred, centred)),
        2 * was,
        2 * (taken - was),
        weakness,
        _weakness(a),
        here.strain.add(0.03).log() / 2 + 1,
        _log_distance(by_place, here.forecast.likeliest.T),  # How crowded the place is.
        _log_distance(places, here.forecast.likeliest.T[:, None]),
    ]
    return torch.stack(torch.broadcast_tensors(*columns)).permute(1, 2, 0)


def _weakness(keypoints: Keypoints) -> Tensor:
    """From -1 for the strongest keypoint to 1 for the 2048th and beyond, at any budget."""
    rank = torch.arange(len(keypoints), device=keypoints.pixels.device)
    return (rank / 512).sqrt().clamp(max=2) - 1


def _log_distance(first: Tensor, second: Tensor) -> Tensor:
    return (first - second).square().sum(dim=0).add(0.5).log() / 3 - 1
