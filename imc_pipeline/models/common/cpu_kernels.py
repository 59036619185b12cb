"""Large matrix products, maxima and attention, each by the library that is fastest on a CPU.

PyTorch gives single-precision products to MKL, which runs at half speed on AMD's processors. It
also carries oneDNN, which uses AVX-512 on any maker's, but computes no gradient here.
"""

import math
from functools import cache

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from imc_pipeline.engine.devices import has_bfloat16

LARGE = 2**27
"""oneDNN compiles a kernel for each new shape, which only this many multiplications repay."""
ROUND, WIDE = 256, 64
"""A multiple of the first is a count of keypoints that a matcher chose, and so recurs in pair after
pair. oneDNN is then faster, on layers with as many inputs as the second."""
QUERIES = 512
"""Attention takes this many queries at a time, so that their scores stay in the cache."""


class Linear(nn.Linear):
    def forward(self, input: Tensor) -> Tensor:
        recurring = self.in_features >= WIDE and _recurs(len(input))
        return product(input, self.weight, self.bias, recurring=recurring)


def product(
    left: Tensor, right: Tensor, bias: Tensor | None = None, *, recurring: bool = False
) -> Tensor:
    """`left @ right.T + bias`. Shapes that are `recurring` repay a kernel even if small."""
    if _suits_onednn(left, LARGE if recurring else left.numel() * len(right)):
        return _onednn_product(left, right, bias)
    return F.linear(left, right, bias)


def low_precision(factor: Tensor) -> Tensor:
    """Cast to bfloat16 if the processor is fast at it, for products in which two digits count."""
    return factor.bfloat16() if has_bfloat16(factor.device.type) else factor.float()


def row_maxima(table: Tensor) -> tuple[Tensor, Tensor]:
    """The highest value of each row, and its column. NumPy finds the column ten times as fast."""
    if not table.is_cpu or table.dtype == torch.bfloat16:
        return table.max(dim=1)
    columns = torch.from_numpy(table.detach().numpy().argmax(axis=1))
    return table.gather(1, columns[:, None])[:, 0], columns


def highest(table: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """The (count, N) highest values of N rows, and their columns. It may spoil `table`.

    Where there are too few columns, the last is repeated.
    """
    if (columns_there := table.shape[1]) < count:
        ranks = torch.arange(count, device=table.device).clamp(max=columns_there - 1)
        values, columns = highest(table, columns_there)
        return values[ranks], columns[ranks]
    if table.requires_grad or not table.is_cpu:
        values, columns = table.topk(count, dim=1)
        return values.T, columns.T
    found = []  # On a CPU, this is several times as fast as `topk`.
    for _ in range(count):
        found.append(row_maxima(table))
        table.scatter_(1, found[-1][1][:, None], -torch.inf)
    values, columns = map(torch.stack, zip(*found, strict=True))
    return values, columns


def max_pool(maps: Tensor) -> Tensor:
    """Over 2 x 2 pixels of (B, C, H, W) maps. PyTorch's own also finds indices, for a gradient."""
    if not maps.is_cpu or maps.requires_grad:
        return F.max_pool2d(maps, 2)
    rows = torch.maximum(maps[:, :, :-1:2], maps[:, :, 1::2])
    return torch.maximum(rows[..., :-1:2], rows[..., 1::2])


def attend(query: Tensor, key: Tensor, value: Tensor, bias: Tensor | None = None) -> Tensor:
    """The (H, N, D) messages of H heads, from (H, N, D) queries and (H, M, D) keys and values.

    The (N, M) `bias` is added to every head's logits.
    """
    recurring = _recurs(query.shape[1]) and _recurs(key.shape[1])
    if not _suits_onednn(query, LARGE if recurring else query.numel() * key.shape[1]):
        return F.scaled_dot_product_attention(query[None], key[None], value[None], bias)[0]
    # Powers of two are several times cheaper than powers of e.
    query = query * (math.log2(math.e) / math.sqrt(query.shape[-1]))
    messages = torch.empty_like(query)
    for queries, keys, values, out in zip(query, key, value, messages, strict=True):
        keys, values = keys.contiguous(), values.contiguous().T
        for part in (slice(at, at + QUERIES) for at in range(0, len(queries), QUERIES)):
            weights = _onednn_product(queries[part], keys)
            if bias is not None:
                weights.add_(bias[part], alpha=math.log2(math.e))
            # The floor keeps out denormal numbers, which are slow.
            weights.sub_(weights.amax(dim=1, keepdim=True)).clamp_(min=-80).exp2_()
            out[part] = _onednn_product(weights, values) / weights.sum(dim=1, keepdim=True)
    return messages


def _recurs(keypoints: int) -> bool:
    return keypoints > 0 and keypoints % ROUND == 0


def _suits_onednn(tensor: Tensor, multiplications: int) -> bool:
    plain = tensor.is_cpu and tensor.dtype == torch.float32 and not torch.is_grad_enabled()
    plain = plain and not torch.is_autocast_enabled("cpu")
    return plain and multiplications >= LARGE and _onednn_works()


@cache
def _onednn_works() -> bool:
    """The operator is private, so another PyTorch may lack it or change it. That costs speed."""
    if torch.backends.cpu.get_cpu_capability() != "AVX512":
        return False
    values = torch.arange(24, dtype=torch.float32, device="cpu")
    left, right, bias = values[:8].view(2, 4), values[8:20].view(3, 4), values[21:]
    try:
        return all(
            torch.equal(_onednn_product(left, weights, added), F.linear(left, weights, added))
            for weights, added in ((right, bias), (right.T.contiguous().T, None))
        )
    except Exception:  # However it has changed.
        return False


def _onednn_product(left: Tensor, right: Tensor, bias: Tensor | None = None) -> Tensor:
    # oneDNN is fast on rows or columns that lie together, and on no other strides.
    right = right if right.T.is_contiguous() else right.contiguous()
    return torch.ops.mkldnn._linear_pointwise(left.contiguous(), right, bias, "none", [], "")
