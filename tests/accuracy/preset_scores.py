"""A preset's scores on the photos of one bag, whose poses are known."""

import shutil
from pathlib import Path
from typing import NamedTuple

import numpy as np

from imc_pipeline import evaluate, run
from imc_pipeline.challenge.ground_truth import Truth
from imc_pipeline.evaluation.match_truth import Judgement, MatchTruth, confirmed_share
from imc_pipeline.photos.scenes import find_scenes
from imc_pipeline.pipeline.finished import FinishedScene

PAIR_LIST = "new-vis-pairs/keys-th-0.1.npy"


class Scores(NamedTuple):
    precision: float
    """The share of the matches before verification that true depth or third views confirm, among
    those that they can judge. A match that merely lies on its epipolar line does not count."""
    right: float
    """The number of such matches in a pair, on average."""
    maa: float
    """The stereo task's mAA@10."""


def copy_bag(scene: Path, bag: str, data: Path) -> None:
    """Make the `bag` a scene in `data`, with its listed pairs in `data/pairs.txt` too."""
    truth, copy = scene / "set_100", data / scene.parent.name / scene.name / "set_100"
    photos = (truth / f"sub_set/{bag}.txt").read_text().split()
    images = {Path(photo).stem for photo in photos}
    others = [x for i in images for x in (f"calibration/calibration_{i}.h5", f"depth_maps/{i}.h5")]
    for name in (name for name in (*photos, *others) if (truth / name).exists()):
        (copy / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(truth / name, copy / name)
    (copy / "images.txt").write_text("\n".join(photos))
    keys = [key for key in np.load(truth / PAIR_LIST) if set(key.split("-")) <= images]
    (copy / PAIR_LIST).parent.mkdir()
    np.save(copy / PAIR_LIST, keys)
    (data / "pairs.txt").write_text("\n".join(keys).replace("-", " "))


def score(data: Path, out: Path, cache: Path, config) -> Scores:
    run(data, out, config, pairs=data / "pairs.txt", cache=cache)
    truth = Truth(*find_scenes(data))
    threshold = config.verification(truth.scene.dataset, "stereo").match_threshold
    with FinishedScene(out / truth.scene.label) as finished:
        keypoints = {image: finished.features(image).keypoints for image in truth.ids}
        found = {pair: finished.tentative(*pair) for pair in truth.pair_lists()["0.1"]}
    matches = {pair: own.indices[own.scores >= threshold] for pair, own in found.items()}
    judge = MatchTruth(truth, keypoints, matches).judge
    judged = np.concatenate([judge(pair, own) for pair, own in matches.items()])
    right = np.count_nonzero(judged == Judgement.RIGHT) / len(matches)
    return Scores(confirmed_share(judged), right, evaluate(data, out, "stereo").maa("stereo"))
