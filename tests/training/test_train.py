import json

import numpy as np
import pytest
import torch
from PIL import Image

from imc_pipeline.cli import main
from imc_pipeline.config.load import load_config
from imc_pipeline.errors import InputError
from imc_pipeline.evaluation.demo_scene import write_demo_scene
from imc_pipeline.models.common.eight_point import sampson_squared, weighted_eight_point
from imc_pipeline.rendering.textures import plaster
from imc_pipeline.training import loop
from imc_pipeline.training.train import train
from imc_pipeline.weights.checkpoint import read_checkpoint, save_checkpoint
from imc_pipeline.weights.files import shipped_weights
from imc_pipeline.weights.networks import load_superglue, load_superpoint

SIFT = load_config("rootsift-nn")
SMALL = {
    "superpoint": ["widths=[4,8,16,16]", "head_width=16", "context_width=16", "patch_width=16"],
    "smfnet": ["width=16", "depth=1", "groups=1"],
    "oanet": ["width=16", "clusters=16", "depth=1"],
    "superglue": ["width=16", "depth=1", "rounds=1"],
    "degree-superglue": ["width=16", "depth=1"],
}


@pytest.fixture(scope="module")
def photos(tmp_path_factory):
    folder = tmp_path_factory.mktemp("photos")
    for seed in range(2):
        Image.fromarray(plaster(320, 240, np.random.default_rng(seed))).save(folder / f"{seed}.png")
    return folder


@pytest.fixture(scope="module")
def posed(tmp_path_factory):
    write_demo_scene(root := tmp_path_factory.mktemp("posed"), views=4)
    return root


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """Networks that train in one folder share its rendered scene and its features."""
    return tmp_path_factory.mktemp("runs")


@pytest.mark.parametrize("model", SMALL)
def test_a_resumed_run_equals_an_unbroken_one(model, photos, runs):
    options = {"steps": 3, "batch": 1, "shape": SMALL[model], "towns": 1}
    unbroken = read_checkpoint(train(model, [photos], runs / "whole", SIFT, **options))
    stopped = read_checkpoint(train(model, [photos], runs / "parts", SIFT, minutes=1e-9, **options))
    resumed = read_checkpoint(train(model, [photos], runs / "parts", SIFT, **options))
    assert (stopped.steps, resumed.steps) == (1, 3)
    torch.testing.assert_close(resumed.tensors, unbroken.tensors, atol=0, rtol=0)
    assert any((stopped.tensors[name] != tensor).any() for name, tensor in resumed.tensors.items())


@pytest.mark.parametrize(
    ("model", "term"),
    [
        ("superpoint", "detector"),
        ("smfnet", "bce"),
        ("oanet", "bce"),
        ("degree-superglue", "last layer"),
    ],
)
def test_the_loss_falls_on_a_posed_scene(model, term, posed, runs, monkeypatch):
    monkeypatch.setattr(loop, "SAVE_EVERY_SECONDS", 0)
    monkeypatch.setattr(loop, "WARM_UP_STEPS", 1)
    train(model, [posed], runs, SIFT, steps=30, batch=1, rate=0.02, shape=SMALL[model])
    log = (runs / f"{model}.log.jsonl").read_text().splitlines()
    losses = [json.loads(line)[term] for line in log]
    late = losses[-8:]
    if model == "degree-superglue":
        # Its log has the arctangent of the likelihood, and a few pairs that it cannot match have
        # ten times the usual loss.
        losses = np.tan(losses)
        late = losses[-15:]
    assert np.mean(late) < 0.8 * np.mean(losses[:3])


def test_superglue_s_rounds_learn(posed, tmp_path, monkeypatch):
    """They start from a fair guess, and pairs differ much. So the same pairs are compared."""
    monkeypatch.setattr(loop, "SAVE_EVERY_SECONDS", 0)
    monkeypatch.setattr(loop, "WARM_UP_STEPS", 1)

    def late_loss(rate):
        train("superglue", [posed], tmp_path, SIFT, steps=24, rate=rate, shape=SMALL["superglue"])
        log = (tmp_path / "superglue.log.jsonl").read_text().splitlines()
        (tmp_path / "superglue.state.safetensors").unlink()
        return np.mean([json.loads(line)["round 1"] for line in log[-8:]])

    assert late_loss(0.02) < 0.8 * late_loss(1e-9)


def test_the_command_fine_tunes_the_shipped_superglue(posed, tmp_path):
    start = shipped_weights("superglue")
    words = f"--preset a2b-rootsift --steps 2 --start {start} --out {tmp_path / 'next'}".split()
    assert main(["train", "superglue", str(posed), *words]) == 0
    before, after = load_superglue(start), load_superglue(tmp_path / "next/superglue.safetensors")
    change = (after.degree[0].weight - before.degree[0].weight).abs().max()
    assert 0 < change < 0.01


def test_only_the_named_part_is_trained(photos, tmp_path):
    start = shipped_weights("superpoint")
    options = {"steps": 2, "batch": 1, "start": str(start)}
    trained = train("superpoint", [photos], tmp_path, SIFT, only=["placer"], **options)
    before, after = (read_checkpoint(path).tensors for path in (start, trained))
    assert {name[:6] for name in before if not before[name].equal(after[name])} == {"placer"}
    with pytest.raises(InputError, match=r"no part 'place'.*placer"):
        train("superpoint", [photos], tmp_path, SIFT, only=["place"], **options)


def test_training_takes_out_a_shift_that_all_keypoints_share(posed, tmp_path):
    def trained_bias(start, part):
        options = {"steps": 1, "batch": 1, "rate": 1e-9, "start": str(start), "only": [part]}
        (tmp_path / "superpoint.state.safetensors").unlink(missing_ok=True)
        weights = train("superpoint", [posed], tmp_path, SIFT, **options)
        return load_superpoint(weights).placer.decide[-1].bias

    model = load_superpoint(shipped := shipped_weights("superpoint"))
    model.placer.decide[-1].bias.data += torch.tensor([0.9, -0.6])
    save_checkpoint(shifted := tmp_path / "shifted.safetensors", model, steps=1, notes={})
    assert (trained_bias(shifted, "placer") - trained_bias(shipped, "placer")).abs().max() < 0.05
    assert trained_bias(shifted, "patch").equal(model.placer.decide[-1].bias)


def test_a_folder_keeps_its_shape(photos, tmp_path):
    weights = train("superpoint", [photos], tmp_path, SIFT, steps=1, shape=SMALL["superpoint"])
    with pytest.raises(InputError, match="another shape"):
        train("superpoint", [photos], tmp_path, SIFT, steps=2)
    assert load_superpoint(weights).config.widths == (4, 8, 16, 16)


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        ("superpiont", {}, "did you mean superpoint"),
        ("superpoint", {"steps": 0}, "--steps must be above 0"),
        ("superpoint", {"shape": ["width=3"]}, "did you mean widths"),
        ("superpoint", {"shape": ["widths=[8,8]"]}, "--shape widths"),
        ("superpoint", {"shape": ["head_width=0"]}, "--shape head_width"),
        ("superglue", {"shape": ["heads=3"]}, "multiple of heads"),
        ("degree-superglue", {"shape": ["heads=16"]}, "heads must divide 8"),
        ("smfnet", {"towns": 0}, "nothing to train on"),
    ],
)
def test_wrong_options_are_explained(model, options, cause, photos, tmp_path):
    with pytest.raises(InputError, match=cause):
        train(model, [photos], tmp_path, SIFT, **options)


def test_the_weighted_eight_point_ignores_what_has_no_weight():
    generator = torch.Generator().manual_seed(0)
    world = torch.rand(40, 3, generator=generator) + torch.tensor([-0.5, -0.5, 1.5])
    moved = world + torch.tensor([0.4, 0.1, 0.2])
    a, b = world[:, :2] / world[:, 2:], moved[:, :2] / moved[:, 2:]
    b[30:] = b[30:].flip(0)
    fundamental = weighted_eight_point(a, b, (torch.arange(40) < 30).float())
    distances = sampson_squared(fundamental, a, b)
    assert distances[:30].max() < 1e-10 < 1e-4 < distances[30:].median()


def test_workers_train_the_network_that_is_saved(photos, runs):
    options = {"steps": 2, "shape": SMALL["smfnet"], "towns": 1, "workers": 2}
    trained = read_checkpoint(train("smfnet", [photos], runs / "workers", SIFT, **options))
    assert trained.steps == 2 and trained.tensors["dustbin"] != 2


def test_superpoint_refuses_workers(photos, tmp_path):
    with pytest.raises(InputError, match="--workers is for the matchers"):
        train("superpoint", [photos], tmp_path, SIFT, workers=2)
