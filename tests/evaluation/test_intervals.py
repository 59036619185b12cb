"""The intervals on simulated scenes. The benchmark of the same name has more of them."""

import numpy as np
import pytest
from scipy.stats import t as student

from benchmarks.accuracy.intervals import LAYOUTS, LUCKS, simulated_estimates
from imc_pipeline.evaluation.benchmark.scores import BagScore, MultiviewScores, SceneScores
from imc_pipeline.evaluation.comparison.intervals import Sample, Stratum, estimate
from imc_pipeline.photos.scenes import all_pairs


def share_of_stars(scenes, effects, factor, trials):
    """In stereo, in multiview and in the mean of both."""
    random = np.random.default_rng(0)
    gains = [
        simulated_estimates(LAYOUTS[layout], LUCKS[effects], factor, random)
        for layout in scenes
        for _ in range(trials)
    ]
    return np.mean([[gain.significant for gain in trial] for trial in gains], axis=0)


@pytest.mark.parametrize("effects", ["none", "strong"])
def test_equal_methods_get_a_star_about_one_time_in_twenty(effects):
    shares = share_of_stars(["10 photos", "25 photos"], effects, 1, 200)
    assert (shares > 0.015).all() and (shares < 0.09).all()


def test_halving_the_errors_gets_a_star():
    assert (share_of_stars(["25 photos, 60 bags"], "weak", 0.5, 20) >= 0.9).all()


def test_one_photo_s_pairs_count_as_one_observation():
    pairs = np.array(all_pairs("abcdefghij"))
    gains = 0.8 * (pairs == "a").any(axis=1)
    assert gains.mean() > 3 * gains.std() / len(pairs) ** 0.5
    assert not estimate(Sample([Stratum(pairs, np.column_stack([gains, gains]))])).significant


def test_pairs_that_share_no_photo_get_student_s_interval():
    scores = np.random.default_rng(0).uniform(0, 1, 30)
    found = estimate(Sample([Stratum(np.arange(60).reshape(30, 2), np.c_[scores, scores])]))
    assert found.margin == pytest.approx(
        student.ppf(0.975, 29) * scores.std(ddof=1) / 30**0.5, 0.02
    )


def test_three_equal_gains_prove_nothing_and_no_pairs_have_no_interval():
    three = Sample([Stratum(np.array(all_pairs("abc")), np.full((3, 2), 0.1))])
    assert estimate(three).has_interval and not estimate(three).significant
    assert not estimate(Sample.of_errors([])).has_interval


def test_a_single_large_bag_keeps_the_interval_and_half_of_the_score():
    random, bags = np.random.default_rng(0), {}
    for number, size in enumerate([10, *[5] * 6]):
        photos = random.permutation(list("abcdefghij"))[:size].tolist()
        errors = np.radians(random.uniform(0, size, (len(all_pairs(photos)), 2)))
        errors[["c" in pair for pair in all_pairs(photos)]] = np.inf
        bags[str(number)] = BagScore(photos, errors, 0)
    scores = SceneScores(None, 0, None, MultiviewScores(bags, {}))
    sample = Sample.of_scene(scores, "multiview")
    assert all(np.array_equal(own.scores == 0, own.photos == "c") for own in sample.strata)
    assert estimate(sample).value == pytest.approx(scores.maa("multiview"))
    assert 0.05 < estimate(sample).margin < 0.4


def test_a_single_large_bag_cannot_earn_a_star_by_itself():
    small = Stratum(np.array([np.arange(5) + n for n in range(6)]), np.zeros((6, 5)))
    large = Stratum(np.arange(10)[None], np.full((1, 10), 0.6))
    gain = estimate(Sample([small, large]))
    assert gain.value == pytest.approx(0.3) and gain.has_interval and not gain.significant
