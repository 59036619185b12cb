"""Magic Leap's checkpoints, rewritten for our networks' layout."""

import torch
from torch import Tensor

State = dict[str, Tensor]

_SUPERPOINT_LAYERS = {
    **{f"conv{n + 1}{ab}": f"stages.{n}.{k}.0" for n in range(4) for k, ab in enumerate("ab")},
    "convPa": "detector.0.0",
    "convPb": "detector.1",
    "convDa": "describer.0",
    "convDb": "projection",
}


def convert_superpoint(released: State) -> State:
    return {
        f"{ours}.{part}": released[f"{theirs}.{part}"]
        for theirs, ours in _SUPERPOINT_LAYERS.items()
        for part in ("weight", "bias")
    }


def convert_superglue(released: State, layers: int, heads: int) -> State:
    """Fold away the batch norms and the heads' merge, and store each head's channels together."""

    def linear(name: str, norm: str | None = None) -> tuple[Tensor, Tensor]:
        weight, bias = (
            released[f"{name}.weight"][:, :, 0].double(),
            released[f"{name}.bias"].double(),
        )
        if norm is None:
            return weight, bias
        gain = (
            released[f"{norm}.weight"] * (released[f"{norm}.running_var"].double() + 1e-5).rsqrt()
        )
        centred = bias - released[f"{norm}.running_mean"]
        return weight * gain[:, None], centred * gain + released[f"{norm}.bias"]

    linears = {"project": linear("final_proj"), "cartesian.8": linear("kenc.encoder.12")}
    for n in range(4):
        linears[f"cartesian.{2 * n}"] = linear(f"kenc.encoder.{3 * n}", f"kenc.encoder.{3 * n + 1}")

    width = len(released["final_proj.bias"])
    by_head = torch.arange(width).view(-1, heads).T.flatten()  # stored as channel = dim * 4 + head
    for n in range(layers):
        theirs, ours = f"gnn.layers.{n}", f"attention.layers.{n}"
        for number, name in enumerate(("query", "key", "value")):
            weight, bias = linear(f"{theirs}.attn.proj.{number}")
            linears[f"{ours}.{name}"] = weight[by_head], bias[by_head]
        merge_weight, merge_bias = linear(f"{theirs}.attn.merge")
        weight, bias = linear(f"{theirs}.mlp.0", f"{theirs}.mlp.1")
        on_state, on_message = weight.split(width, dim=1)
        linears[f"{ours}.update.0"] = (
            torch.cat([on_state, on_message @ merge_weight[:, by_head]], dim=1),
            bias + on_message @ merge_bias,
        )
        linears[f"{ours}.update.2"] = linear(f"{theirs}.mlp.3")

    state = {"dustbin": released["bin_score"]}
    for name, (weight, bias) in linears.items():
        state[f"{name}.weight"], state[f"{name}.bias"] = weight.float(), bias.float()
    return state
