"""DEGREE's anchors and barycentric maps, drawn on a pair of photos."""

from itertools import combinations

import numpy as np
import torch
from matplotlib import colormaps

from imc_pipeline.drawing.canvas import Canvas
from imc_pipeline.models.common.barycentric import barycentric, confidence, triangles_of
from imc_pipeline.models.degree import EPSILON, choose_basis
from imc_pipeline.records import Anchors, Features

BASIS = 5
_YELLOW = (255, 215, 0)

Points = tuple[np.ndarray, np.ndarray]
"""(M, 2) positions in the stored frame of each photo."""


class BasisCanvas(Canvas):
    """A pair's canvas that also shows DEGREE's coordinate systems."""

    def draw_basis(self, basis: Points) -> None:
        """The anchors of DEGREE's basis, and the sides of all their triangles."""
        for corners in self.on_canvas(basis):
            for a, b in combinations(corners, 2):
                self.line(a, b, _YELLOW)
            for corner in corners:
                self.dot(corner, (0, 0, 0), 6)
                self.dot(corner, _YELLOW, 4.5)

    def shade_coordinates(self, basis: Points) -> None:
        """Colour each pixel by its coordinates in the largest triangle."""
        corners = self.on_canvas(basis)
        triangles = triangles_of(torch.tensor(corners[0]))
        largest = int(torch.linalg.det(triangles[:, 1:] - triangles[:, :1]).abs().argmax())
        for side, (area, points) in enumerate(self._halves()):
            triangle = triangles_of(torch.tensor(corners[side]))[largest, None]
            coordinates = barycentric(points, triangle)[:, 0].numpy()
            _blend(area, 127.5 * (1 - np.cos(np.pi * coordinates)))

    def shade_confidence(self, basis: Points) -> None:
        """Colour each pixel by its mean weight in the basis's systems."""
        for corners, (area, points) in zip(self.on_canvas(basis), self._halves(), strict=True):
            weights = confidence(points, triangles_of(torch.tensor(corners)), EPSILON).mean(dim=1)
            _blend(area, colormaps["magma"](weights.numpy(), bytes=True)[:, :3])

    def _halves(self) -> list[tuple[np.ndarray, torch.Tensor]]:
        """Each photo's part of the canvas, with the (H W, 2) positions of its pixels."""
        halves = []
        for left, (width, height) in zip(self.lefts, self.sizes, strict=True):
            grid = np.stack(np.meshgrid(np.arange(left, left + width), np.arange(height)), axis=-1)
            points = torch.tensor(grid.reshape(-1, 2), dtype=torch.float64)
            halves.append((self.pixels[:, left : left + width], points))
        return halves


def basis_points(features: tuple[Features, Features], anchors: Anchors) -> Points | None:
    """The anchors that DEGREE builds on, if the pair has usable ones."""
    a, b = anchors.points(*features)
    scaled = (torch.tensor(p * (1000 / max(f.size))) for p, f in zip((a, b), features, strict=True))
    chosen = choose_basis(next(scaled), next(scaled), BASIS)
    return None if chosen is None else (a[chosen.numpy()], b[chosen.numpy()])


def _blend(area: np.ndarray, colours: np.ndarray) -> None:
    area[:] = 0.4 * area.mean(axis=2, keepdims=True) + 0.6 * colours.reshape(area.shape)
