"""Features on disk during training. Descriptors are kept in half precision."""

import hashlib
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from imc_pipeline.config.schema import ExtractConfig
from imc_pipeline.engine.atomic import atomic_path
from imc_pipeline.errors import InputError
from imc_pipeline.records import Features
from imc_pipeline.weights.files import descriptor_space, weights_file


def name_for(*parts: str) -> str:
    """A file name that stands for all that made the file."""
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:20]


def extractor_identity(config: ExtractConfig) -> str:
    weights = weights_file(config)
    settings = config.model_dump_json(exclude={"weights"} if config.views else {"weights", "views"})
    return settings + (descriptor_space(weights) if weights else "")


def save_features(path: Path, features: Features, **extra: Any) -> None:
    if features.views is not None:
        extra |= {"views": features.views, "warped": features.warped}
    if features.grey is not None:
        extra["grey"] = features.grey
    with atomic_path(path) as partial, partial.open("wb") as file:
        np.savez(
            file,
            keypoints=features.keypoints,
            descriptors=features.descriptors.astype(np.float16),
            scores=features.scores,
            size=features.size,
            space=features.space,
            **extra,
        )


def load_features(path: Path) -> tuple[Features, dict[str, np.ndarray]]:
    """The features, and the extra arrays that were saved with them."""
    try:
        with np.load(path) as file:
            arrays = dict(file)
    except (BadZipFile, ValueError, EOFError) as error:
        raise InputError(f"{path} is damaged: delete it, and it will be made again") from error
    features = Features(
        arrays.pop("keypoints"),
        arrays.pop("descriptors").astype(np.float32),
        arrays.pop("scores"),
        tuple(arrays.pop("size").tolist()),
        space=str(arrays.pop("space")),
        views=arrays.pop("views", None),
        warped=arrays.pop("warped", None),
        grey=arrays.pop("grey", None),
    )
    return features, arrays
