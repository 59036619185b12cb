"""A pretend hloc, which finds plug-ins by hloc's rule and rounds and casts what they return as
it does. It keeps in memory what hloc writes to files."""

import sys
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import torch
from PIL import Image


class BaseModel(torch.nn.Module):
    def __init__(self, conf):
        super().__init__()
        self.conf = conf
        self._init(conf)

    def forward(self, data):
        return self._forward(data)


def plugin(kind, conf):
    name = f"hloc.{kind}.{conf['model']['name']}"
    (found,) = (own for own in vars(import_module(name)).values() if isinstance(own, type))
    assert issubclass(found, BaseModel) and found.__module__ == name
    return found(conf["model"])


def stand_in_hloc(monkeypatch):
    """Returns the outputs, by their names."""
    stored = {}

    def extract(conf, images, _):
        stored[conf["output"]] = features = {}
        for path in sorted(images.iterdir()):
            image = torch.tensor(np.array(Image.open(path))).permute(2, 0, 1)[None] / 255
            found = plugin("extractors", conf)({"image": image}).items()
            features[path.name] = {k: v.half() if v.dtype == torch.float32 else v for k, v in found}
        return conf["output"]

    def pair_up(pairs, features):
        Path(pairs).parent.mkdir(exist_ok=True)
        Path(pairs).write_text(" ".join([*stored[features]][:2]))

    def match(conf, pairs, features, _):
        sides = enumerate(stored[features][name] for name in pairs.read_text().split())
        data = {f"{k}{number}": v.float() for number, side in sides for k, v in side.items()}
        stored[conf["output"]] = plugin("matchers", conf)(data)
        return conf["output"]

    steps = {"extract_features": extract, "pairs_from_exhaustive": pair_up, "match_features": match}
    hloc = SimpleNamespace(**{name: SimpleNamespace(main=step) for name, step in steps.items()})
    monkeypatch.setitem(sys.modules, "hloc", hloc)
    monkeypatch.setitem(sys.modules, "hloc.utils.base_model", sys.modules[__name__])
    return stored
