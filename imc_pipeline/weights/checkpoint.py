"""Our checkpoint format: safetensors, with the network's kind and shape in the header."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch
from torch import Tensor, nn

from imc_pipeline.engine.atomic import write_bytes
from imc_pipeline.errors import InputError

FORMAT_VERSION = 1
_HEADER_KEY = "imc-pipeline"
LATER_PARTS: dict[str, dict[str, int]] = {
    "superpoint": {"patch_width": 0, "fine_width": 0, "place_width": 0},
    "smfnet": {"guided": False},
    "superglue": {"guided": False, "overlap": False, "photometric": False},
    "degree-superglue": {"local": False},
    "oanet": {"local": False},
}
"""A header that is older than a part does not mention it. These settings leave the part out."""


@dataclass(frozen=True)
class Checkpoint:
    kind: str
    """superpoint, smfnet, superglue, degree-superglue or oanet."""
    shape: dict[str, Any]
    """The fields of the network's config, which `imc train --shape` sets."""
    steps: int
    """Training steps behind these weights."""
    tensors: dict[str, Tensor]
    notes: dict[str, Any]
    """How the weights were made."""

    @property
    def full_shape(self) -> dict[str, Any]:
        return LATER_PARTS.get(self.kind, {}) | self.shape


def kind_of(network: type[nn.Module]) -> str:
    """The network's name in checkpoints and in `imc train`."""
    return getattr(network, "kind", network.__name__.lower())


def save_checkpoint(
    path: Path,
    model: nn.Module,
    steps: int,
    notes: Mapping[str, Any],
    extra: Mapping[str, Tensor] | None = None,
) -> None:
    """Store `model`, which has a dataclass `config`, and any `extra` tensors beside its own."""
    config: Any = model.config
    header = {
        "version": FORMAT_VERSION,
        "kind": kind_of(type(model)),
        "shape": asdict(config),
        "steps": steps,
        "notes": dict(notes),
    }
    tensors = {**model.state_dict(), **(extra or {})}
    tensors = {name: tensor.cpu().contiguous() for name, tensor in tensors.items()}
    write_bytes(path, safetensors.torch.save(tensors, {_HEADER_KEY: json.dumps(header)}))


def read_checkpoint(path: Path) -> Checkpoint:
    try:
        with safetensors.safe_open(path, framework="pt") as file:
            header = json.loads((file.metadata() or {})[_HEADER_KEY])
            names = file.keys()
            tensors = {name: file.get_tensor(name).clone() for name in names}
        if header["version"] > FORMAT_VERSION:
            raise InputError(f"{path} was written by a newer imc-pipeline: upgrade to read it")
        shape = {k: tuple(v) if isinstance(v, list) else v for k, v in header["shape"].items()}
        return Checkpoint(header["kind"], shape, header["steps"], tensors, header["notes"])
    except (safetensors.SafetensorError, KeyError, ValueError, TypeError) as error:
        raise InputError(f"{path} is not an imc-pipeline checkpoint, or is damaged") from error
