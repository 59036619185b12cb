"""How each network is trained: its data, its loss and its defaults."""

import json
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from imc_pipeline.config.schema import MAX_KEYPOINTS, Config, ExtractConfig
from imc_pipeline.engine.executor import IN_THIS_PROCESS, Executor
from imc_pipeline.errors import InputError
from imc_pipeline.models.degree_superglue import DegreeSuperGlue, DegreeSuperGlueConfig
from imc_pipeline.models.guided_matching.rounds import EARLY_KEYPOINTS
from imc_pipeline.models.oanet import OANet, OANetConfig
from imc_pipeline.models.smfnet import SMFNet, SMFNetConfig
from imc_pipeline.models.superglue import SuperGlue, SuperGlueConfig
from imc_pipeline.models.superpoint import SuperPoint, SuperPointConfig
from imc_pipeline.photos.scenes import Scene
from imc_pipeline.training.centring import centre_keypoints
from imc_pipeline.training.data.labels import label_photos
from imc_pipeline.training.data.pairs import TrainingPair, draw_pair, putative_matches
from imc_pipeline.training.data.samples import crop_sampler
from imc_pipeline.training.data.scenes import TrainingScene, training_scenes
from imc_pipeline.training.data.store import load_features
from imc_pipeline.training.data.stored_scenes import StoredScene, store_scenes
from imc_pipeline.training.loop import Loss, state_file
from imc_pipeline.training.losses.degree_superglue import degree_superglue_loss
from imc_pipeline.training.losses.matchers import oanet_loss, smfnet_loss, superglue_loss
from imc_pipeline.training.losses.superpoint import superpoint_loss
from imc_pipeline.training.shapes import model_config
from imc_pipeline.weights.checkpoint import LATER_PARTS, read_checkpoint
from imc_pipeline.weights.files import required_weights
from imc_pipeline.weights.networks import (
    load_degree_superglue,
    load_oanet,
    load_smfnet,
    load_superglue,
    load_superpoint,
)

WITHOUT_ANCHORS = 0.08
"""The share of pairs on which SuperGlue and OANet practise their fallback."""
ATTENTION_BUDGETS = {512: 0.3, 768: 0.45, 1024: 0.21, 2048: 0.04}
"""The share of DEGREE+SuperGlue's pairs that has each number of keypoints. Its cost grows with
their square, so small pairs teach more in the same time."""
GUIDED_BUDGETS = {EARLY_KEYPOINTS: 0.8, MAX_KEYPOINTS: 0.2}
"""The same for guided matching, whose late rounds need the weak keypoints of a large budget."""
ONE_VIEW_SHARE = 0.9
"""DEGREE+SuperGlue and OANet mostly run without view synthesis, and so does this share of their
pairs."""


@dataclass(frozen=True)
class Setup:
    """What a recipe needs to know of a training run."""

    scenes: Sequence[Scene]
    fixed: Sequence[Scene]
    """Each holds the photos of one fixed camera."""
    config: Config
    """Its extractor is SuperPoint's teacher, and gives the other networks their features."""
    folder: Path
    start: Path | None
    shape: Sequence[str]
    batch: int
    towns: int
    device: str
    half_precision: bool
    workers: Executor = IN_THIS_PROCESS
    """They extract the matchers' features."""

    def training_scenes(self) -> list[TrainingScene]:
        return training_scenes(self.scenes, self.fixed, self.folder / "tracks")


@dataclass(frozen=True)
class Recipe:
    prepare: Callable[[Setup], tuple[nn.Module, Loss]]
    steps: int
    batch: int
    rate: float
    finish: Callable[[Setup, nn.Module, Path], None] | None = None
    """Amends the weights file of the trained network. The state of the run stays as it is."""


def prepare_superpoint(setup: Setup) -> tuple[nn.Module, Loss]:
    fresh = model_config(SuperPointConfig, _shape_words(setup, "superpoint"))
    model = load_superpoint(setup.start) if setup.start else SuperPoint(fresh)
    teacher = setup.config.extract.model_copy(
        update={"long_side": 0, "views": False, "rotation_search": False}
    )
    # Copying RootSIFT's descriptors speeds up a new network, and would hold back a trained one.
    distil = setup.start is None or teacher.method != "rootsift"
    scenes = setup.training_scenes()
    draw = crop_sampler(
        scenes, label_photos(scenes, teacher, setup.folder / "labels", setup.device)
    )

    def loss(rng: np.random.Generator) -> dict[str, Tensor]:
        batch = [draw(rng) for _ in range(setup.batch)]
        return superpoint_loss(model, batch, setup.half_precision, distil)

    return model, loss


def finish_superpoint(setup: Setup, model: nn.Module, weights: Path) -> None:
    assert isinstance(model, SuperPoint)
    if model.placer is not None and all(part.requires_grad for part in model.placer.parameters()):
        scenes = (*setup.scenes, *setup.fixed)
        photos = [path for scene in scenes for path in scene.images.values()]
        centre_keypoints(weights, photos, setup.device)


def prepare_smfnet(setup: Setup) -> tuple[nn.Module, Loss]:
    started = load_smfnet(setup.start) if setup.start else None
    model_config(SMFNetConfig, setup.shape)  # A wrong one should not wait for the views.
    scenes = _views(setup, any_descriptor=True)
    model = started or SMFNet(
        model_config(SMFNetConfig, _shape_words(setup, "smfnet"), **_descriptor_of(scenes))
    )
    _adopt(model, scenes)
    return model, _over_pairs(setup, scenes, lambda pair, rng: smfnet_loss(model, pair))


def prepare_superglue(setup: Setup) -> tuple[nn.Module, Loss]:
    started = load_superglue(setup.start) if setup.start else None
    words = _shape_words(setup, "superglue")
    compact = (started.config if started else model_config(SuperGlueConfig, words)).compact
    find_anchors = _anchor_source(setup)
    scenes = _views(setup, any_descriptor=compact)
    model = started or SuperGlue(model_config(SuperGlueConfig, words, **_descriptor_of(scenes)))
    _adopt(model, scenes)

    def loss(pair: TrainingPair, rng: np.random.Generator) -> dict[str, Tensor]:
        return superglue_loss(model, pair, find_anchors(pair, rng))

    return model, _over_pairs(setup, scenes, loss, GUIDED_BUDGETS if model.rounds else None)


def prepare_degree_superglue(setup: Setup) -> tuple[nn.Module, Loss]:
    started = load_degree_superglue(setup.start) if setup.start else None
    model_config(DegreeSuperGlueConfig, setup.shape)  # A wrong one should not wait for the views.
    find_anchors = _anchor_source(setup)
    scenes = _views(setup, any_descriptor=True)
    model = started or DegreeSuperGlue(
        model_config(DegreeSuperGlueConfig, setup.shape, **_descriptor_of(scenes))
    )
    _adopt(model, scenes)

    def loss(pair: TrainingPair, rng: np.random.Generator) -> dict[str, Tensor]:
        return degree_superglue_loss(model, pair, find_anchors(pair, rng), setup.half_precision)

    return model, _over_pairs(setup, scenes, loss, ATTENTION_BUDGETS, ONE_VIEW_SHARE, windows=True)


def prepare_oanet(setup: Setup) -> tuple[nn.Module, Loss]:
    fresh = model_config(OANetConfig, _shape_words(setup, "oanet"))
    model = load_oanet(setup.start) if setup.start else OANet(fresh)
    find_anchors = _anchor_source(setup)

    def loss(pair: TrainingPair, rng: np.random.Generator) -> dict[str, Tensor]:
        return oanet_loss(model, pair, putative_matches(pair, rng), find_anchors(pair, rng)[0])

    scenes = _views(setup, any_descriptor=True)
    return model, _over_pairs(setup, scenes, loss, one_view_share=ONE_VIEW_SHARE)


RECIPES = {
    "superpoint": Recipe(
        prepare_superpoint, steps=6000, batch=6, rate=3e-3, finish=finish_superpoint
    ),
    "smfnet": Recipe(prepare_smfnet, steps=2000, batch=1, rate=2e-3),
    "superglue": Recipe(prepare_superglue, steps=3000, batch=1, rate=2e-3),
    "degree-superglue": Recipe(prepare_degree_superglue, steps=6000, batch=2, rate=2e-3),
    "oanet": Recipe(prepare_oanet, steps=2000, batch=1, rate=2e-3),
}


def _shape_words(setup: Setup, network: str) -> list[str]:
    """A run goes on with the parts that it began with."""
    if not (state := state_file(setup.folder, network)).exists():
        return list(setup.shape)
    began = read_checkpoint(state).full_shape
    words = [f"{key}={json.dumps(began[key])}" for key in LATER_PARTS[network]]
    return [*words, *setup.shape]


def _anchor_source(
    setup: Setup,
) -> Callable[[TrainingPair, np.random.Generator], tuple[Tensor, Tensor]]:
    """Gives the anchors that the config's SMFNet finds, and now and then none."""
    config = setup.config.anchors
    finder = None if config.method == "none" else load_smfnet(required_weights(config))

    @torch.no_grad()
    def find(pair: TrainingPair, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
        if finder is None or rng.random() < WITHOUT_ANCHORS:
            return pair.matches[:0], pair.a.scores[:0]
        return finder.to(setup.device).find_seeds(pair.a, pair.b).ranked()

    return find


def _views(setup: Setup, any_descriptor: bool) -> list[StoredScene]:
    """A network for any descriptor sees RootSIFT in every fourth rendered scene."""
    own = setup.config.extract.model_copy(update={"rotation_search": False})
    other = ExtractConfig(
        method="rootsift", keypoints=own.keypoints, long_side=own.long_side, views=False
    )
    extractors = [own, own, own, other] if any_descriptor else [own]
    scenes, seed, folder = setup.training_scenes(), setup.config.seed, setup.folder / "views"
    return store_scenes(scenes, extractors, setup.towns, seed, folder, setup.device, setup.workers)


def _descriptor_of(scenes: list[StoredScene]) -> dict[str, Any]:
    features, _ = load_features(scenes[0].views[0])
    return {"descriptor_dim": features.descriptors.shape[1], "space": features.space}


def _adopt(model: SMFNet | SuperGlue | DegreeSuperGlue, scenes: list[StoredScene]) -> None:
    """Record that the network, wherever it started, now trains on these descriptors."""
    descriptor = _descriptor_of(scenes)
    embeds = isinstance(model, DegreeSuperGlue) or not model.guided
    if embeds and descriptor["descriptor_dim"] != model.config.descriptor_dim:
        raise InputError(
            f"the network takes descriptors of {model.config.descriptor_dim} values, "
            f"but the extractor gives {descriptor['descriptor_dim']}"
        )
    model.config = replace(model.config, **descriptor)


def _over_pairs(
    setup: Setup,
    scenes: list[StoredScene],
    pair_loss: Callable[[TrainingPair, np.random.Generator], dict[str, Tensor]],
    budgets: Mapping[int, float] | None = None,
    one_view_share: float = 0,
    windows: bool = False,
) -> Loss:
    def loss(rng: np.random.Generator) -> dict[str, Tensor]:
        terms: dict[str, Tensor | float] = defaultdict(float)
        for _ in range(setup.batch):
            budget = int(rng.choice([*budgets], p=[*budgets.values()])) if budgets else None
            one_view = rng.random() < one_view_share
            pair = draw_pair(scenes, rng, setup.device, budget, one_view, windows)
            for name, term in pair_loss(pair, rng).items():
                terms[name] += term / setup.batch
        return {name: torch.as_tensor(term) for name, term in terms.items()}

    return loss
