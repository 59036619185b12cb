"""Building a trained network from a weights file: ours, or Magic Leap's."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import torch
from torch import nn

from imc_pipeline.errors import InputError
from imc_pipeline.models import superglue, superpoint
from imc_pipeline.models.degree_superglue import DegreeSuperGlue, DegreeSuperGlueConfig
from imc_pipeline.models.oanet import OANet, OANetConfig
from imc_pipeline.models.smfnet import SMFNet, SMFNetConfig
from imc_pipeline.models.superglue import SuperGlue, SuperGlueConfig
from imc_pipeline.models.superpoint import SuperPoint, SuperPointConfig
from imc_pipeline.weights.checkpoint import kind_of, read_checkpoint
from imc_pipeline.weights.released import State, convert_superglue, convert_superpoint

Network = TypeVar("Network", bound=nn.Module)


def load_superpoint(path: Path) -> SuperPoint:
    if is_safetensors(path):
        return _load_own(path, SuperPoint, SuperPointConfig)
    with expecting(path, "SuperPoint"):
        model = SuperPoint(superpoint.RELEASED_CONFIG)
        model.load_state_dict(convert_superpoint(read_torch_file(path)))
    return model.eval()


def load_smfnet(path: Path) -> SMFNet:
    return _load_own(path, SMFNet, SMFNetConfig)


def load_oanet(path: Path) -> OANet:
    return _load_own(path, OANet, OANetConfig)


def load_superglue(path: Path) -> SuperGlue:
    """A released checkpoint gains a DEGREE branch that adds nothing until it is trained."""
    if is_safetensors(path):
        return _load_own(path, SuperGlue, SuperGlueConfig)
    config = superglue.RELEASED_CONFIG
    with expecting(path, "SuperGlue"), torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        model = SuperGlue(config)
        released = convert_superglue(read_torch_file(path), 2 * config.depth, config.heads)
        model.load_state_dict(model.state_dict() | released)
    return model.eval()


def load_degree_superglue(path: Path) -> DegreeSuperGlue:
    return _load_own(path, DegreeSuperGlue, DegreeSuperGlueConfig)


def load_any_superglue(path: Path) -> SuperGlue | DegreeSuperGlue:
    """Whichever of the two kinds the file holds."""
    if is_safetensors(path) and read_checkpoint(path).kind == DegreeSuperGlue.kind:
        return load_degree_superglue(path)
    return load_superglue(path)


def read_torch_file(path: Path) -> State:
    """The tensors of a `torch.save` file. Pickled code in it is refused, never run."""
    try:
        return torch.load(path, map_location="cpu", weights_only=True)
    except OSError:
        raise
    except Exception as error:  # the unpickler fails in many ways on a file of another kind
        raise InputError(f"{path} is not a weights file that holds tensors alone") from error


@contextmanager
def expecting(path: Path, network: str) -> Iterator[None]:
    """Turn the errors of loading the wrong tensors into one line."""
    try:
        yield
    except (LookupError, RuntimeError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path} does not hold {network} weights") from error


def is_safetensors(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(9)[8:] == b"{"


def _load_own(path: Path, network: type[Network], config: Callable[..., Any]) -> Network:
    checkpoint = read_checkpoint(path)
    if checkpoint.kind != kind_of(network):
        raise InputError(f"{path} holds {checkpoint.kind} weights, not {network.__name__}")
    if checkpoint.steps < 1:
        raise InputError(f"{path} holds an untrained {network.__name__}: run `imc train` on it")
    with expecting(path, network.__name__):
        model = network(config(**checkpoint.full_shape))
        model.load_state_dict({name: checkpoint.tensors[name] for name in model.state_dict()})
    if not all(tensor.isfinite().all() for tensor in model.state_dict().values()):
        raise InputError(f"{path} holds weights that are not finite")
    return model.eval()
