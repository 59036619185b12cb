"""SMFNet's anchors (section 3 of A2B), for batches."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.func import functional_call
from torch.nn import functional as F

from imc_pipeline.models.common.keypoints import Keypoints
from imc_pipeline.models.degree import choose_basis
from imc_pipeline.models.smfnet import distinctive
from imc_pipeline.models.view_synthesis.selection import ViewSelection
from imc_pipeline.nn.batches import real_keypoints
from imc_pipeline.weights.files import shipped_weights
from imc_pipeline.weights.networks import load_smfnet


class Basis(NamedTuple):
    """The K anchors of each of B pairs. All is zero for a pair in which none were found."""

    anchors: tuple[Tensor, Tensor]
    """Their (B, K, 2) positions in each image, with gradients to the keypoints."""
    confidences: Tensor
    """(B, K), with gradients to SMFNet's weights."""
    found: Tensor
    """(B,) bool."""


class AnchorFinder(nn.Module):
    """Finds confident, well-spread correspondences with SMFNet, from descriptors of any kind.

    It starts from the shipped weights, or from those that `imc train smfnet` wrote.
    """

    def __init__(self, anchors: int = 5, weights: Path | str | None = None) -> None:
        super().__init__()
        self.anchors = anchors
        self.smfnet = load_smfnet(Path(weights or shipped_weights("smfnet"))).requires_grad_()

    def forward(
        self,
        keypoints: tuple[Tensor, Tensor],
        descriptors: tuple[Tensor, Tensor],
        sizes: tuple[Tensor | Sequence, Tensor | Sequence],
        masks: tuple[Tensor, Tensor] | None = None,
    ) -> Basis:
        """Each argument has a value for image a and one for image b.

        `keypoints` are (B, N, 2) pixels, the strongest first, and `descriptors` are (B, N, D).
        `sizes` are a width and a height, or (B, 2) of them. `masks` are false on padding.
        """
        masks = real_keypoints(keypoints, masks)
        sides = [
            map(_keypoints, pixels, own, torch.as_tensor(size).expand(len(real), 2).tolist(), real)
            for pixels, own, size, real in zip(keypoints, descriptors, sizes, masks, strict=True)
        ]
        # Sinkhorn's scalings and the local affine fits overflow in half precision.
        weights = {name: own.float() for name, own in self.smfnet.named_parameters()}
        with torch.autocast(keypoints[0].device.type, enabled=False):
            rows = [self._find(weights, *pair) for pair in zip(*sides, strict=True)]
        in_a, in_b, confidences = torch.stack(rows).split([2, 2, 1], dim=-1)
        return Basis((in_a, in_b), confidences[..., 0], confidences[:, 0, 0] > 0)

    def _find(self, weights: dict[str, Tensor], a: Keypoints, b: Keypoints) -> Tensor:
        """(K, 5): each anchor's positions in a and in b, and its confidence.

        Pairs keep different numbers of correspondences, so they pass the network one at a time.
        """
        if min(len(a), len(b)) >= self.anchors:
            given = ViewSelection(a, b), (distinctive(a), distinctive(b))
            seeds = functional_call(self.smfnet, weights, given)
            order = seeds.ranking()
            i, j = seeds.pairs[order].unbind(dim=1)
            basis = choose_basis(a.scaled[i].detach(), b.scaled[j].detach(), self.anchors)
            if basis is not None:
                columns = [a.pixels[i], b.pixels[j], seeds.logits[order].sigmoid()]
                return torch.column_stack(columns)[basis]
        return a.pixels.new_zeros(self.anchors, 5)


def _keypoints(pixels: Tensor, descriptors: Tensor, size: list[int], real: Tensor) -> Keypoints:
    pixels, unit = pixels[real].float(), F.normalize(descriptors[real].detach().float(), dim=1)
    return Keypoints(pixels, unit[None], torch.ones_like(pixels[:, 0]), (size[0], size[1]), "")
