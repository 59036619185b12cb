"""Inference and training on a stand-in for a GPU."""

from functools import cache

import numpy as np
import pytest
import torch
from stand_in_gpu import stand_in_gpu

import imc_pipeline as imc
from imc_pipeline.photos.images import read_photo
from imc_pipeline.stages.anchors import load_anchor_finder
from imc_pipeline.stages.extract import load_extractor
from imc_pipeline.stages.filter import load_filter
from imc_pipeline.stages.match import load_matcher
from imc_pipeline.weights.checkpoint import read_checkpoint

MOST_SYNCS = 30


@cache
def features(path, settings, device):
    return load_extractor(settings, device)(read_photo(path))


def test_the_stand_in_refuses_and_counts(monkeypatch):
    with stand_in_gpu(monkeypatch) as syncs:
        values = torch.arange(4.0, device="cuda") * 2
        for refused in (values.numpy, values.double, lambda: values + torch.ones(4)):
            with pytest.raises((TypeError, RuntimeError)):
                refused()
        assert not syncs
        assert values[values > 3].sum().item() == values.cpu().numpy()[2:].sum()
        assert len(syncs) == 3


@pytest.mark.parametrize(
    ("preset", "overrides"),
    [
        ("a2b", []),
        ("a2b", ["extract.rotation_search=true", "extract.views=false"]),
        ("a2b-paper", []),
        ("degree-oanet", []),
        ("degree-oanet", ["filter.method=rounds"]),
    ],
)
@pytest.mark.parametrize("core", [2048, 300], ids=["2k", "as 8k"])
def test_a_pair_matches_as_on_the_cpu_with_few_syncs(photos, monkeypatch, preset, overrides, core):
    monkeypatch.setattr("imc_pipeline.models.guided_matching.rounds.EARLY_KEYPOINTS", core)
    monkeypatch.setattr("imc_pipeline.models.superglue.SINKHORN_KEYPOINTS", 200)
    monkeypatch.setattr("imc_pipeline.models.smfnet.MAX_KEYPOINTS", 150)
    monkeypatch.setattr("imc_pipeline.models.guided_matching.candidates.SEARCHED_KEYPOINTS", 256)
    config = imc.load_config(preset, overrides=["extract.long_side=0", *overrides], keypoints=400)

    def matched(device, syncs):
        a, b = (features(path, config.extract, device) for path in photos[::2][:2])
        find, match = load_anchor_finder(config.anchors, device), load_matcher(config.match, device)
        rescore = load_filter(config.filter, device)
        syncs.clear()
        anchors = find(a, b)
        matches = rescore(a, b, anchors, match(a, b, anchors))
        return {tuple(row) for row in np.hstack(matches.points(a, b))[matches.scores > 0.2].round()}

    expected = matched("cpu", [])
    with stand_in_gpu(monkeypatch) as syncs:
        found = matched("cuda", syncs)
    assert len(found & expected) > 0.9 * len(found | expected) > 50
    assert 0 < len(syncs) <= MOST_SYNCS, syncs


@pytest.mark.parametrize(
    "network", ["superpoint", "smfnet", "superglue", "degree-superglue", "oanet"]
)
def test_a_training_step_runs(street, tmp_path, monkeypatch, network):
    overrides = ["extract.long_side=0", "anchors.method=smfnet"]
    config = imc.load_config("rootsift-nn", overrides=overrides, keypoints=300)
    with stand_in_gpu(monkeypatch) as syncs:
        weights = imc.train(network, [street], tmp_path, config, steps=2, batch=1, device="cuda")
    assert syncs and read_checkpoint(weights).steps == 2
