from functools import cache

import pytest
import torch

from imc_pipeline.models.common import cpu_kernels


@pytest.fixture(autouse=True, params=[1, 2**62], ids=["large", "small"])
def size_class(request, monkeypatch):
    monkeypatch.setattr(cpu_kernels, "LARGE", request.param)
    torch.manual_seed(0)


@pytest.mark.parametrize("sharpness", [1, 60])
@pytest.mark.parametrize("count", [1, cpu_kernels.QUERIES + 3])
@torch.inference_mode()
def test_attention_equals_its_definition(count, sharpness):
    query = sharpness * torch.randn(count, 2, 16).transpose(0, 1)
    key, value = torch.randn(2, 70, 2, 16).transpose(1, 2)
    expected = (query.double() @ key.double().mT / 4).softmax(dim=-1) @ value.double()
    assert torch.allclose(cpu_kernels.attend(query, key, value).double(), expected, atol=1e-4)


def test_a_linear_layer_is_the_same_with_and_without_gradients():
    layer, inputs = cpu_kernels.Linear(20, 7), torch.randn(20, 5, 3).permute(2, 1, 0)
    trained = layer(inputs)
    trained.sum().backward()
    assert torch.allclose(layer.bias.grad, torch.full((7,), 15.0))
    with torch.no_grad():
        assert torch.allclose(layer(inputs), trained, atol=1e-5)


@pytest.mark.parametrize("kind", [torch.float32, torch.bfloat16])
def test_row_maxima_equal_pytorch_s(kind):
    table = torch.randn(40, 30).to(kind).T
    torch.testing.assert_close(tuple(cpu_kernels.row_maxima(table)), tuple(table.max(dim=1)))


@pytest.mark.parametrize("count", [3, cpu_kernels.QUERIES + cpu_kernels.ROUND])
@torch.inference_mode()
def test_attention_adds_its_bias_to_every_head(count):
    (query, key, value), bias = torch.randn(3, 2, count, 16), 3 * torch.randn(count, count)
    expected = (query @ key.mT / 4 + bias).softmax(dim=-1) @ value
    assert torch.allclose(cpu_kernels.attend(query, key, value, bias), expected, atol=1e-4)


@pytest.mark.parametrize("with_gradient", [False, True])
def test_the_highest_few_equal_pytorch_s(with_gradient):
    table = torch.randn(40, 30, requires_grad=with_gradient)
    expected = tuple(part.T for part in table.topk(3, dim=1))
    torch.testing.assert_close(cpu_kernels.highest(table.clone(), 3), expected)
    short = torch.tensor([[1.0, 2.0]], requires_grad=with_gradient)
    assert cpu_kernels.highest(short, 3)[1].tolist() == [[1], [0], [0]]


def missing(*_):
    raise AttributeError("no such operator")


@pytest.mark.parametrize("operator", [missing, lambda left, right, *_: 2 * left @ right.T])
@torch.inference_mode()
def test_a_changed_private_operator_is_not_used(operator, monkeypatch):
    monkeypatch.setattr(torch.backends.cpu, "get_cpu_capability", lambda: "AVX512")
    monkeypatch.setattr(cpu_kernels, "_onednn_product", operator)
    monkeypatch.setattr(cpu_kernels, "_onednn_works", cache(cpu_kernels._onednn_works.__wrapped__))
    left, right = torch.randn(2, 5, 4)
    assert torch.allclose(cpu_kernels.product(left, right), left @ right.T, atol=1e-5)


@pytest.mark.skipif(not torch.backends.mkldnn.is_available(), reason="needs oneDNN")
@torch.inference_mode()
def test_the_pinned_torch_has_the_fast_operator(monkeypatch):
    monkeypatch.setattr(torch.backends.cpu, "get_cpu_capability", lambda: "AVX512")
    assert cpu_kernels._onednn_works.__wrapped__()


@pytest.mark.parametrize("size", [(6, 8), (7, 9)])
def test_max_pooling_equals_pytorch_s(size):
    maps = torch.randn(2, 3, *size)
    assert torch.equal(cpu_kernels.max_pool(maps), torch.nn.functional.max_pool2d(maps, 2))
