"""Which weights file a stage's settings stand for."""

from pathlib import Path

from imc_pipeline.config.schema import MatchConfig, MethodConfig
from imc_pipeline.engine.digests import file_digest
from imc_pipeline.errors import InputError
from imc_pipeline.weights.registry import locate

_SHIPPED = {
    "superpoint": "superpoint",
    "smfnet": "smfnet",
    "superglue": "superglue",
    "rounds": "superglue",
    "oanet": "oanet",
}
_PUBLISHED = {
    "aliked": "aliked-n16",
    "disk": "disk-depth",
    "hardnet": "hardnet",
}
_SAME_DESCRIPTORS = {"4f21af2a44e9cfba": "31b038c07190dfcb"}
"""The shipped SuperPoint differs from version 0.3.0's only by a shift of its keypoints. So its
descriptors keep the name that the matchers trained on them have recorded."""


def shipped_weights(network: str) -> Path:
    return Path(__file__).with_name(f"{network}.safetensors")


def weights_file(config: MethodConfig) -> Path | None:
    """The file that these settings load, if they load one."""
    if config.method in ("none", "nn", "rootsift"):
        return None
    if name := config.weights or _PUBLISHED.get(config.method):
        return locate(name)
    # The SuperGlue that guided matching follows is too small to match well alone.
    if isinstance(config, MatchConfig) and config.method == "superglue" and config.rounds == 0:
        return shipped_weights("degree-superglue")
    return shipped_weights(_SHIPPED[config.method]) if config.method in _SHIPPED else None


def required_weights(config: MethodConfig) -> Path:
    if (path := weights_file(config)) is None:
        raise InputError(f"{config.method} has no default weights: give a file in its `weights`")
    return path


def descriptor_space(weights: Path) -> str:
    """A name for the descriptors that these weights give."""
    digest = file_digest(weights)[:16]
    return _SAME_DESCRIPTORS.get(digest, digest)
