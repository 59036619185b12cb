"""Two detector-free matchers, as kornia implements them.

imc weights xfeat
PYTHONPATH=examples imc run DATA OUT --set dense.method=dense_matchers:xfeat \\
    --set dense.weights=xfeat

For LoFTR, `dense.weights` is a checkpoint from its authors, such as outdoor_ds.ckpt.
"""

import torch
from kornia.color import rgb_to_grayscale
from kornia.feature import LoFTR, XFeat

from imc_pipeline import InputError


def read_weights(config, example):
    """Weights that kornia downloaded by itself would be in no cache key and no provenance."""
    if not config.weights:
        raise InputError(f"{config.method} needs dense.weights: {example}")
    return torch.load(config.weights, "cpu")


def as_batch(image, device):
    """(1, 3, H, W) from 0 to 1, of an (H, W, 3) uint8 image."""
    return torch.tensor(image, device=device).permute(2, 0, 1)[None] / 255


def loftr(config, device):
    """Called once in each worker. Resizing, EXIF, masks and the budget are done for you."""
    weights, model = read_weights(config, "give its authors' outdoor_ds.ckpt"), LoFTR(None)
    model.load_state_dict(weights["state_dict"])
    model.coarse_matching.thr = config.options.get("threshold", 0.2)
    model.eval().to(device)

    @torch.inference_mode()
    def match(a, b):
        first, second = (rgb_to_grayscale(as_batch(image, device)) for image in (a, b))
        found = model({"image0": first, "image1": second})
        # LoFTR puts the centre of the top-left pixel at (0.5, 0.5), and we at (0, 0).
        return found["keypoints0"] - 0.5, found["keypoints1"] - 0.5, found["confidence"]

    return match


def xfeat(config, device):
    """XFeat's semi-dense mode, which gives no confidences."""
    weights, model = read_weights(config, "run `imc weights xfeat`, and give xfeat"), XFeat()
    model.net.load_state_dict(weights)
    model.eval().to(device)

    def match(a, b):
        images = as_batch(a, device), as_batch(b, device)
        in_a, in_b = model.match_xfeat_star(*images, top_k=config.options.get("cells", 8000))
        return in_a, in_b, torch.ones(len(in_a))

    return match
