"""How well the pixels around two matched keypoints agree, under the match's local affine transform.

A descriptor sees a hundred pixels around its keypoint, so it can resemble another for the sake of
a wall that stands nearby. These small patches show only the point itself.
"""

import math

import cv2
import numpy as np
import torch
from torch import Tensor

from imc_pipeline.geometry.affine import rotation
from imc_pipeline.models.common.exact import exact_product
from imc_pipeline.models.common.keypoints import Keypoints

SIDE = 11
"""The samples along a patch's side. The outer ones only give the gradients of the rest."""
STEPS = 1.0, 2.5
"""A fine and a coarse patch have their samples so many pixels apart, in the less detailed photo."""
BLUR = 0.6
"""A photo is smoothed by this share of the step between its samples."""
FAINT = 0.2
"""In grey levels a step. Weaker gradients than this are damped, since noise gives them too."""
MEASURES = 14 * len(STEPS)
MOST_ROWS = 32_000
"""OpenCV samples no more patches at once."""
_OFFSETS = range(-(SIDE // 2), SIDE // 2 + 1)
_GRID = np.array([(x, y, 1) for y in _OFFSETS for x in _OFFSETS], np.float32).T


def patch_measures(a: Keypoints, b: Keypoints, pairs: Tensor, linear: Tensor) -> Tensor:
    """(M, `MEASURES`) for (M, 2) matches, whose (M, 2, 2) transforms take `scaled` offsets from a
    to b. The first column is the fine patches' correlation, and the middle one the coarse ones'."""
    assert a.grey is not None and b.grey is not None
    to_b, from_a = linear.new_tensor(np.stack([_to_grey(b), np.linalg.inv(_to_grey(a))]))
    linear = exact_product(exact_product(to_b, linear), from_a)
    # OpenCV samples several times as fast as torch, so a GPU hands all this over at once.
    centres = _centres(a, pairs[:, 0]), _centres(b, pairs[:, 1])
    linear, in_a, in_b = torch.cat([linear, *centres], dim=2).cpu().split([2, 1, 1], dim=2)
    p, q, r, s = linear.flatten(1).unbind(dim=1)
    zoom = (p * s - q * r).abs().sqrt().clamp(0.2, 5)[:, None, None]
    # The photo with more detail is sampled more sparsely, so that both show the same.
    axes_a = torch.eye(2, device="cpu") / zoom.clamp(max=1)
    axes_b, typical = exact_product(linear, axes_a), float(zoom.median())
    measures = [
        _compare(
            _patches(a, in_a, step * axes_a, step * max(1 / typical, 1)),
            _patches(b, in_b, step * axes_b, step * max(typical, 1)),
        )
        for step in STEPS
    ]
    return torch.cat(measures, dim=1)


def _to_grey(keypoints: Keypoints) -> np.ndarray:
    """(2, 2): takes `scaled` offsets to those in the pixels of `grey`."""
    assert keypoints.grey is not None
    return max(keypoints.grey.shape) / 1000 * rotation(-keypoints.angle)


def _centres(keypoints: Keypoints, index: Tensor) -> Tensor:
    """(M, 2, 1): where these keypoints lie in `grey`."""
    assert keypoints.grey is not None
    pixels = keypoints.rotated(-keypoints.angle).pixels[index]
    scales = pixels.new_tensor(np.divide(keypoints.grey.shape[::-1], keypoints.size))
    return ((pixels + 0.5) * scales - 0.5)[..., None]


def _patches(keypoints: Keypoints, centres: Tensor, axes: Tensor, typical_step: float) -> Tensor:
    """(M, SIDE, SIDE) grey levels, on grids whose steps are the columns of (M, 2, 2) `axes`."""
    assert keypoints.grey is not None
    deviation = BLUR * typical_step
    kernel = cv2.getGaussianKernel(2 * math.ceil(3 * deviation) + 1, deviation, cv2.CV_32F)
    smooth = cv2.sepFilter2D(keypoints.grey, cv2.CV_32F, kernel, kernel)
    frames = torch.cat([axes, centres], dim=2).transpose(0, 1)
    sampled = [
        cv2.remap(smooth, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        for x, y in (part.numpy() @ _GRID for part in frames.split(MOST_ROWS, dim=1))
    ]
    return (
        torch.from_numpy(np.concatenate(sampled)).to(keypoints.pixels.device).view(-1, SIDE, SIDE)
    )


def _compare(a: Tensor, b: Tensor) -> Tensor:
    """The measures of two (M, SIDE, SIDE) patches. Gradients ignore their shading."""
    inner = slice(1, -1)
    (ax, ay), (bx, by) = (
        (
            (patch[:, inner, 2:] - patch[:, inner, :-2]).flatten(1) / 2,
            (patch[:, 2:, inner] - patch[:, :-2, inner]).flatten(1) / 2,
        )
        for patch in (a, b)
    )
    windows = _windows(a.device)
    whole = windows[:, 0]
    ax, ay, bx, by = (part - (part @ whole)[:, None] for part in (ax, ay, bx, by))
    square_a, square_b = ax * ax + ay * ay + FAINT**2, bx * bx + by * by + FAINT**2
    dot, cross = ax * bx + ay * by, ax * by - ay * bx
    energy_a, energy_b = square_a @ windows, square_b @ windows
    correlations = dot @ windows / (energy_a * energy_b).sqrt()
    quadrants = correlations[:, 2:].sort(dim=1).values
    # An edge keeps its direction where another light reverses its contrast.
    strength = (square_a * square_b).sqrt()
    directions = ((dot * dot - cross * cross) / strength) @ whole / (strength @ whole)
    signs = (dot / strength) @ windows[:, :2]

    # One step of Lucas and Kanade's alignment, on patches of equal contrast.
    gain_a, gain_b = energy_a[:, :1].rsqrt(), energy_b[:, :1].rsqrt()
    x, y = (gain_a * ax + gain_b * bx) / 2, (gain_a * ay + gain_b * by) / 2
    difference = gain_a * a[:, inner, inner].flatten(1) - gain_b * b[:, inner, inner].flatten(1)
    xx, xy, yy, pull_x, pull_y = (
        term @ whole for term in (x * x, x * y, y * y, x * difference, y * difference)
    )
    determinant = (xx + 0.01) * (yy + 0.01) - xy * xy
    shift = (yy * pull_x - xy * pull_y).hypot(xx * pull_y - xy * pull_x) / determinant
    # One straight edge correlates wherever it is cut, so the weaker direction counts by itself.
    weaker = torch.atan2(2 * xy, xx - yy)[:, None] / 2 + torch.pi / 2
    along_a, along_b = (u * weaker.cos() + v * weaker.sin() for u, v in ((ax, ay), (bx, by)))
    weak_a, weak_b = (along.square() @ whole + FAINT**2 for along in (along_a, along_b))
    weak_correlation = (along_a * along_b) @ whole / (weak_a * weak_b).sqrt()
    contrasts = torch.stack([weak_a, weak_b], dim=1).log().sort(dim=1).values / 4
    return torch.column_stack(
        [
            2 * correlations[:, :2],
            2 * quadrants,
            2 * directions,
            2 * signs,
            2 * weak_correlation,
            (shift + 0.1).log() + 1,
            (determinant + 0.01).log() / 2 + 1.5,
            contrasts,
        ]
    )


def _windows(device: torch.device) -> Tensor:
    """The weights of a patch's inner samples: over the whole, the centre and the four quadrants."""
    steps = torch.arange(SIDE - 2, device=device) - (SIDE - 2) // 2
    y, x = torch.cartesian_prod(steps, steps).T
    whole, centre = ((-(x * x + y * y) / (2 * sigma**2)).exp() for sigma in (3.0, 1.5))
    quadrants = [whole * (u * x >= 0) * (v * y >= 0) for u in (-1, 1) for v in (-1, 1)]
    windows = torch.stack([whole, centre, *quadrants], dim=1)
    return windows / windows.sum(dim=0)
