import numpy as np
import pytest
import torch

from imc_pipeline.engine.executor import IN_THIS_PROCESS
from imc_pipeline.training.parallel import shared_loss


def line():
    model = torch.nn.Linear(2, 1)

    def loss(rng):
        output = model(torch.tensor(rng.normal(size=2), dtype=torch.float32)).sum()
        return {"square": output**2} | ({"at times": output} if rng.random() < 0.5 else {})

    return model, loss


def test_the_shared_loss_has_the_mean_terms_and_gradient_of_its_pairs():
    model, loss = line()
    pairs = [loss(own) for own in np.random.default_rng(0).spawn(5)]
    (sum(sum(terms.values()) for terms in pairs) / 5).backward()
    expected, model.weight.grad = model.weight.grad, None

    terms = shared_loss(model, line, 5, IN_THIS_PROCESS)(np.random.default_rng(0))
    sum(terms.values()).backward()
    torch.testing.assert_close(model.weight.grad, expected)
    for name in "square", "at times":
        assert terms[name].item() == pytest.approx(
            sum(x[name].item() for x in pairs if name in x) / 5
        )
