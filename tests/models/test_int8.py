"""Convolutions in 8-bit integers, on this processor and on one without AVX-512 or VNNI."""

import os
import subprocess
import sys

import pytest
import torch
from torch import nn

from imc_pipeline.models.common import int8

on_x86 = pytest.mark.skipif(
    torch.backends.cpu.get_cpu_capability() not in ("AVX2", "AVX512"), reason="needs AVX2"
)


@torch.inference_mode()
def worst_error():
    """In levels of the output, with inputs and weights as large as they can be."""
    torch.manual_seed(0)
    conv, values = nn.Conv2d(32, 24, 3, padding=1), torch.rand(1, 32, 9, 11).round()
    conv.weight.copy_(conv.weight.sign() * torch.rand(24, 1, 1, 1))
    expected = conv(values).relu()
    steps = int8.Steps(1 / int8.LEVELS, float(expected.max()) / int8.LEVELS)
    levels = int8.Int8Weights(conv, int8.weight_levels()).convolve(values, steps)
    assert levels.dtype == torch.uint8
    return float((levels - expected / steps.output).abs().max())


@on_x86
def test_a_convolution_errs_only_by_the_rounding_of_its_output():
    assert worst_error() < 0.51


@on_x86
def test_without_vnni_the_weights_get_fewer_levels_and_no_sum_saturates():
    program = f"from {__name__} import *; print(int8.weight_levels(), worst_error())"
    older = {"ONEDNN_MAX_CPU_ISA": "AVX2", "ATEN_CPU_CAPABILITY": "avx2"}
    environment = os.environ | older | {"PYTHONPATH": os.pathsep.join(sys.path)}
    levels, error = subprocess.check_output(
        [sys.executable, "-c", program], env=environment
    ).split()
    assert int(levels) == 63
    assert float(error) < 0.51


@pytest.mark.parametrize("changed", [None, lambda self, values, steps: values])
def test_a_changed_private_operator_is_not_used(changed, monkeypatch):
    monkeypatch.setattr(int8.Int8Weights, "convolve", changed)
    assert int8.weight_levels.__wrapped__() is None
