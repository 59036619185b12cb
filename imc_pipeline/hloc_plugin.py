"""Our extractor and matcher as plug-ins of hloc (cvg/Hierarchical-Localization).

hloc stores whatever an extractor returns, and hands it to the matcher. So all of the `Features`
travel in one more dataset: without the synthetic views, weak pairs would lose many matches.
"""

import sys
from collections.abc import Callable
from functools import cache, partial
from types import ModuleType
from typing import Any

import numpy as np
import torch
from torch import Tensor

from imc_pipeline.config.load import as_config
from imc_pipeline.config.schema import Config
from imc_pipeline.engine.cache import decode, encode
from imc_pipeline.engine.digests import digest
from imc_pipeline.errors import InputError
from imc_pipeline.photos.in_memory import as_photo
from imc_pipeline.pipeline.in_process import InProcess
from imc_pipeline.records import Features

NAME = "imc_pipeline"
"""Of the two plug-ins, and of the dataset that holds the features."""

Tensors = dict[str, Tensor]
Conf = dict[str, Any]


def hloc_confs(config: Config | str | None = None) -> tuple[Conf, Conf]:
    """The `conf` for hloc's `extract_features.main`, and that for its `match_features.main`.

    hloc skips what its output files hold already, so their names follow the settings.
    """
    config = as_config(config)
    _register("extractors", _extract)
    _register("matchers", _match)
    model = {"name": NAME, "stages": cache(partial(InProcess, config, task="multiview"))}
    of_features = digest(config.extract.model_dump(mode="json"))
    of_matches = digest(config.model_dump(mode="json"))
    return (
        # Our extractor does its own resizing.
        {"output": f"feats-imc-{of_features[:8]}", "model": model, "preprocessing": {}},
        {"output": f"matches-imc-{of_matches[:8]}", "model": model},
    )


def _register(kind: str, forward: Callable[[Callable[..., InProcess], Tensors], Tensors]) -> None:
    """hloc imports `hloc.<kind>.<name>`, and takes the one `BaseModel` that is defined there."""
    try:
        from hloc.utils.base_model import BaseModel
    except ModuleNotFoundError as error:
        raise InputError(f"hloc cannot be imported: {error}") from error

    class Model(BaseModel):
        def _init(self, conf: Conf) -> None:
            """The stages are loaded with the first data, which tells the device."""

        def _forward(self, data: Tensors) -> Tensors:
            return forward(self.conf["stages"], data)

    module = ModuleType(f"hloc.{kind}.{NAME}")
    Model.__module__ = module.__name__
    vars(module)["Model"], sys.modules[module.__name__] = Model, module


def _extract(stages: Callable[..., InProcess], data: Tensors) -> Tensors:
    features = stages(data["image"].device).extract(as_photo(data["image"]))
    # hloc rounds single precision to half, which would move keypoints by up to a pixel. For the
    # matcher it casts all to single precision, which holds 16 bits exactly.
    whole = encode(features)
    arrays = {
        "keypoints": features.keypoints.astype(np.float64),
        "descriptors": features.descriptors.T,
        "scores": features.scores,
        NAME: np.frombuffer(b"\0" * (len(whole) % 2) + whole, "<i2"),
        f"{NAME}_padding": np.array([len(whole) % 2]),
    }
    return {name: torch.tensor(array)[None] for name, array in arrays.items()}


def _match(stages: Callable[..., InProcess], data: Tensors) -> Tensors:
    """The inliers of the multiview task, which are what our own mapper gets."""
    a, b = (_features(data, side) for side in "01")
    inliers = stages(data["keypoints0"].device).run_unnamed(a, b).inliers
    partners, scores = np.full(len(a), -1), np.zeros(len(a), np.float32)
    in_a, in_b = inliers.indices.T
    partners[in_a], scores[in_a] = in_b, inliers.scores
    return {
        "matches0": torch.from_numpy(partners)[None],
        "matching_scores0": torch.from_numpy(scores)[None],
    }


def _features(data: Tensors, side: str) -> Features:
    if NAME + side not in data:
        raise InputError(
            "this matcher needs the features of the extractor from the same hloc_confs"
        )
    whole = data[NAME + side][0].cpu().numpy().astype("<i2").tobytes()
    return decode(Features, whole[int(data[f"{NAME}_padding{side}"]) :])
