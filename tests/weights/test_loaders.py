import os
from dataclasses import asdict, make_dataclass, replace
from pathlib import Path

import numpy as np
import pytest
import torch
from plain_networks import plain_superglue, plain_superpoint, superglue_state, superpoint_state

from imc_pipeline.config.schema import MatchConfig
from imc_pipeline.errors import InputError
from imc_pipeline.models.common.keypoints import Keypoints
from imc_pipeline.models.smfnet import SMFNet, SMFNetConfig
from imc_pipeline.models.superpoint import SuperPoint, SuperPointConfig, heat_map
from imc_pipeline.models.view_synthesis.selection import ViewSelection
from imc_pipeline.records import Anchors, Features
from imc_pipeline.stages.match import load_matcher
from imc_pipeline.weights import checkpoint
from imc_pipeline.weights.files import descriptor_space, shipped_weights
from imc_pipeline.weights.networks import load_smfnet, load_superglue, load_superpoint

STAND_IN = Path(__file__).parents[3] / "shared/data/weights/superpoint_standin.pth"


@pytest.fixture(scope="module")
def superglue_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("released") / "superglue.pth"
    torch.save(superglue_state(torch.Generator().manual_seed(0)), path)
    return path


def features(count, seed, dim=256):
    """The first keypoints of any two seeds look alike."""
    rng = np.random.default_rng(seed)
    vectors = np.random.default_rng(99).normal(size=(count, dim)) + rng.normal(0, 0.5, (count, dim))
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    arrays = rng.uniform(0, 480, (count, 2)), vectors, rng.random(count)
    return Features(*(array.astype(np.float32) for array in arrays), (640, 480))


@pytest.mark.parametrize("source", ["random", "stand-in"])
def test_released_superpoint_equals_the_plain_network(source, tmp_path):
    path, generator = STAND_IN, torch.Generator().manual_seed(0)
    if source == "random":
        torch.save(superpoint_state(generator), path := tmp_path / "superpoint_v1.pth")
    elif not path.exists():
        pytest.skip("../shared/data is absent")
    image = torch.rand(48, 64, generator=generator)
    heat, descriptors = plain_superpoint(torch.load(path), image)
    model = load_superpoint(path)
    with torch.no_grad():
        logits, maps = model(image[None, None])
    torch.testing.assert_close(heat_map(logits)[0], heat, atol=1e-4, rtol=1e-3)
    sampled = model.describe(maps, torch.tensor([[[3.5 + 8 * 5, 3.5 + 8 * 2]]]))
    torch.testing.assert_close(sampled[0, 0], descriptors[:, 2, 5], atol=1e-4, rtol=0)


def test_released_superglue_with_untrained_degree_equals_the_plain_network(superglue_file):
    a, b = features(50, 0), features(40, 1)
    expected = plain_superglue(torch.load(superglue_file), a, b)[:-1, :-1].exp()
    assert (expected.diagonal() > 0.5).sum() > 20
    model = load_superglue(superglue_file)
    anchors = torch.arange(12)[:, None].expand(-1, 2), torch.ones(12)
    (found,) = model(ViewSelection(Keypoints.of(a, "cpu"), Keypoints.of(b, "cpu")), anchors)
    every_pair = torch.cartesian_prod(torch.arange(50), torch.arange(40))
    log_probability = found.log_probability(every_pair).view(50, 40)
    torch.testing.assert_close(log_probability.exp(), expected, atol=1e-3, rtol=0)

    log_probability.diagonal().sum().backward()
    assert model.degree[-1].weight.grad.abs().max() > 0, "the DEGREE branch cannot learn"


def test_released_superglue_refuses_another_descriptor_size(superglue_file):
    matcher = load_matcher(MatchConfig(weights=str(superglue_file)), "cpu")
    with pytest.raises(InputError, match=r"256 values.*gives 128"):
        matcher(features(9, 0, 128), features(9, 1, 128), Anchors.empty())


@pytest.mark.parametrize("load", [load_superpoint, load_smfnet, load_superglue])
@pytest.mark.parametrize("content", [b"", b"<html>Not found</html>", b"12345678{broken"])
def test_a_file_of_another_kind_is_named(load, content, tmp_path):
    (path := tmp_path / "weights.pth").write_bytes(content)
    with pytest.raises(InputError, match=r"weights\.pth"):
        load(path)


def test_weights_of_another_network_are_named(superglue_file):
    with pytest.raises(InputError, match="does not hold SuperPoint weights"):
        load_superpoint(superglue_file)
    with pytest.raises(InputError, match="holds smfnet weights, not SuperGlue"):
        load_superglue(shipped_weights("smfnet"))


def test_pickled_code_is_never_run(tmp_path):
    class MakesFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    torch.save({"conv1a.weight": MakesFolder()}, tmp_path / "weights.pth")
    with pytest.raises(InputError, match="tensors alone"):
        load_superpoint(tmp_path / "weights.pth")
    assert not (tmp_path / "ran").exists()


def test_untrained_and_newer_checkpoints_are_refused(tmp_path, monkeypatch):
    path, model = tmp_path / "smfnet.safetensors", SMFNet(replace(SMFNetConfig(), width=16))
    checkpoint.save_checkpoint(path, model, steps=0, notes={})
    with pytest.raises(InputError, match="untrained"):
        load_smfnet(path)
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "FORMAT_VERSION", checkpoint.FORMAT_VERSION + 1)
        checkpoint.save_checkpoint(path, model, steps=1, notes={})
    with pytest.raises(InputError, match="newer"):
        load_smfnet(path)


def test_a_superpoint_checkpoint_without_the_later_heads_opens(tmp_path):
    later = {"patch_width": 0, "fine_width": 0, "place_width": 0}
    model = SuperPoint(SuperPointConfig(**later))
    fields = {name: value for name, value in asdict(model.config).items() if name not in later}
    model.config = make_dataclass("Shape", fields)(**fields)
    checkpoint.save_checkpoint(path := tmp_path / "net.safetensors", model, steps=1, notes={})
    assert "patch_width" not in checkpoint.read_checkpoint(path).shape
    torch.testing.assert_close(load_superpoint(path).state_dict(), model.state_dict())


def test_matchers_trained_with_version_0_3_0_still_know_the_shipped_descriptors():
    space = descriptor_space(shipped_weights("superpoint"))
    assert space == "31b038c07190dfcb"
    assert checkpoint.read_checkpoint(shipped_weights("degree-superglue")).shape["space"] == space


def test_the_shipped_networks_belong_together_and_stay_small():
    paths = [shipped_weights(name) for name in ("superpoint", "smfnet", "superglue")]
    for matcher in load_smfnet(paths[1]), load_superglue(paths[2]):
        assert matcher.guided or matcher.shape.space == descriptor_space(paths[0])
    assert sum(path.stat().st_size for path in paths[0].parent.glob("*.safetensors")) <= 20e6
