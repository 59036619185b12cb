"""One image's features as tensors."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import torch
from torch import Tensor

from imc_pipeline.geometry.affine import rotation
from imc_pipeline.models.common.exact import exact_product
from imc_pipeline.records import Features


@dataclass(frozen=True)
class Keypoints:
    """Strongest first."""

    pixels: Tensor
    """(N, 2)."""
    warped: Tensor
    """(V, N, D): the descriptors in each view, of unit length. They may be in half precision."""
    scores: Tensor
    """(N,)."""
    size: tuple[int, int]
    """The image's width and height."""
    space: str
    views: np.ndarray = field(default_factory=lambda: np.eye(2)[None])
    """(V, 2, 2): takes offsets in the image to those in each view."""
    angle: float = 0
    """The angle in radians by which `pixels` have been rotated out of the image's frame."""
    grey: np.ndarray | None = None
    """(H, W) uint8: the image at any scale, if the features came with it."""

    def __len__(self) -> int:
        return len(self.pixels)

    @classmethod
    def of(cls, features: Features, device: torch.device | str) -> Self:
        pixels, scores = (
            torch.tensor(array, dtype=torch.float32, device=device)
            for array in (features.keypoints, features.scores)
        )
        if features.views is None or features.warped is None:
            views = np.eye(2)[None]
            warped = torch.tensor(features.descriptors[None], dtype=torch.float32, device=device)
        else:
            views, warped = features.views, torch.from_numpy(features.warped).to(device)
        return cls(pixels, warped, scores, features.size, features.space, views, grey=features.grey)

    def take(self, index: Tensor | slice) -> Self:
        if isinstance(index, slice):
            warped = self.warped[:, index].contiguous()  # Or else each lookup would copy it.
        else:
            warped = self.warped.index_select(1, index)  # It is several times as fast as indexing.
        return replace(self, pixels=self.pixels[index], warped=warped, scores=self.scores[index])

    def rotated(self, angle: float) -> Self:
        """With the positions rotated about the image's centre."""
        centre, matrix = self._centre, self.pixels.new_tensor(rotation(angle))
        pixels = exact_product(self.pixels - centre, matrix.T) + centre
        return replace(self, pixels=pixels, angle=self.angle + angle)

    @cached_property
    def descriptors(self) -> Tensor:
        """(N, D), in the plain view."""
        return self.warped[0].float()

    @cached_property
    def centred(self) -> Tensor:
        """Positions as SuperGlue takes them: around the centre, over 0.7 of the long side."""
        return (self.pixels - self._centre) / (0.7 * max(self.size))

    @cached_property
    def scaled(self) -> Tensor:
        """Positions in thousandths of the long side."""
        return self.pixels * (1000 / max(self.size))

    @property
    def frame(self) -> np.ndarray:
        """(2, 2): takes `scaled` offsets to those in the plain view."""
        return self.views[0] @ rotation(-self.angle) * max(self.size) / 1000

    @cached_property
    def ranks(self) -> Tensor:
        """From 1 for the strongest to 0: unlike a score, it means the same for any detector."""
        return torch.linspace(1, 0, len(self), device=self.pixels.device)

    @property
    def _centre(self) -> Tensor:
        return self.pixels.new_tensor(self.size) / 2
