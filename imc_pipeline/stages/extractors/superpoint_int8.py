"""SuperPoint's encoder in 8-bit integers, calibrated anew for each photo.

So nothing is stored with the weights, and a dim photo's levels are as fine as its activations.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import cast

import torch
from torch import Tensor, nn

from imc_pipeline.models.common.int8 import LEVELS, Int8Weights, Steps
from imc_pipeline.models.superpoint import FeatureMaps, SuperPoint

HEADROOM = 1.15
"""The levels reach this many times the largest activation seen, since other views go higher."""
LEAST_COSINE, CHECKED = 0.995, 256
"""The mean cosine with the descriptors in floating point that int8 must reach, on so many
keypoints. With the shipped weights, most photos reach 0.9998, and thick fog 0.998."""
Calibration = dict[nn.Module, Steps]
"""For each unit of the encoder, which is a convolution and its ReLU."""


class Int8Encoder:
    """Of a model whose batch norms are folded."""

    def __init__(self, model: SuperPoint, weight_levels: int) -> None:
        self.model = model
        context = [] if model.context is None else [*model.context.children()]
        self.stages = [[*stage.children()] for stage in model.stages]
        self.weights = {
            unit: Int8Weights(cast(nn.Conv2d, next(unit.children())), weight_levels)
            for unit in chain(*self.stages, [model.describer], context)
        }
        self.last_units = model.describer, *context[-1:]

    def encode(self, views: Sequence[Tensor], keypoints: Sequence[Tensor]) -> Iterator[FeatureMaps]:
        """The maps of a photo's (1, 1, H, W) views, in which it has these (1, N, 2) keypoints.

        The smallest is encoded in floating point, and calibrates the others. They follow it if 8
        bits prove too few for these weights on this photo.
        """
        smallest, points = min(zip(views, keypoints, strict=True), key=lambda view: view[0].numel())
        calibration, maps = self._calibrate(smallest)
        in_int8 = partial(self._in_int8, calibration, maps.half.dtype)
        exact, rounded = (
            self.model.describe(own, points[:, :CHECKED]) for own in (maps, in_int8(smallest))
        )
        is_faithful = (exact * rounded).sum(dim=-1).mean() >= LEAST_COSINE
        for view in views:
            if view is smallest:
                yield maps
            else:
                yield in_int8(view) if is_faithful else self.model.encode(view)[1]

    def _calibrate(self, images: Tensor) -> tuple[Calibration, FeatureMaps]:
        """Encode in floating point, and note the range of each unit's activations."""
        calibration: Calibration = {}

        def observe(unit: nn.Module, values: Tensor) -> Tensor:
            result = unit(values)
            # Pooling keeps the maximum, so one unit's output and the next one's input agree.
            given = _step(values) if calibration else 1 / LEVELS
            is_last = unit in self.last_units
            calibration[unit] = Steps(given, result.dtype if is_last else _step(result))
            return result

        return calibration, self.model.encode(images, observe)[1]

    def _in_int8(self, calibration: Calibration, dtype: torch.dtype, images: Tensor) -> FeatureMaps:
        """The maps that `describe` takes. It does not read `full`, which stays in levels."""

        def convolve(unit: nn.Module, values: Tensor) -> Tensor:
            return self.weights[unit].convolve(values, calibration[unit])

        maps = self.model.encode(images, convolve)[1]
        half, quarter = (
            levels.to(dtype).mul_(calibration[stage[0]].input)
            for levels, stage in zip((maps.half, maps.quarter), self.stages[2:], strict=True)
        )
        return replace(maps, half=half, quarter=quarter)


def _step(activations: Tensor) -> float:
    return max(HEADROOM * float(activations.permute(0, 2, 3, 1).amax()), 1e-12) / LEVELS
