"""Sharing the pairs of each batch among worker processes.

A matcher trains on one pair at a time, in thousands of operations that are too small to share
among threads or to fill a GPU.
"""

import pickle
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from imc_pipeline.engine.executor import Executor
from imc_pipeline.training.loop import Loss

Prepare = Callable[[], tuple[nn.Module, Loss]]
"""Gives the network on its device, and the loss of one pair."""


def shared_loss(model: nn.Module, prepare: Prepare, batch: int, workers: Executor) -> Loss:
    """The mean loss of `batch` pairs. It does not depend on how many `workers` there are."""
    pickled = pickle.dumps(prepare)  # It lists every photo, which is too slow to do for each pair.

    def loss(rng: np.random.Generator) -> dict[str, Tensor]:
        weights = parameters_to_vector(model.parameters())
        work = partial(_terms_and_gradient, pickled, weights.detach().numpy())
        jobs = [partial(work, own) for own in rng.spawn(batch)]
        found = replace(workers, shows_progress=False).call_all(jobs, "training")
        terms: dict[str, Tensor] = defaultdict(lambda: torch.zeros(()))
        for name, value in (term for own, _ in found for term in own.items()):
            terms[name] += value / batch
        # A pair whose gradient is not finite must not spoil the others'.
        gradient = sum(own for _, own in found if np.isfinite(own).all()) / batch
        # This adds zero to one of the terms, and gives their sum the workers' gradient.
        terms[next(iter(terms))] += ((weights - weights.detach()) * torch.as_tensor(gradient)).sum()
        return terms

    return loss


@cache
def _prepared(prepare: bytes) -> tuple[nn.Module, Loss]:
    return pickle.loads(prepare)()


def _terms_and_gradient(
    prepare: bytes, weights: np.ndarray, rng: np.random.Generator
) -> tuple[dict[str, float], np.ndarray]:
    model, loss = _prepared(prepare)
    parameters = list(model.train().parameters())
    vector_to_parameters(parameters[0].new_tensor(weights), parameters)
    terms = loss(rng)
    values, gradients = torch.stack(list(terms.values())), list(map(torch.zeros_like, parameters))
    if values.requires_grad:
        gradients = list(torch.autograd.grad(values.sum(), parameters, materialize_grads=True))
    flat = torch.cat([gradient.flatten() for gradient in gradients])
    return dict(zip(terms, values.tolist(), strict=True)), flat.cpu().numpy()
