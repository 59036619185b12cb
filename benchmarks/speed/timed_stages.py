"""One method's stages in a process of its own, which times each photo or pair that it is sent.

stages.py runs this file by its path, so that its imports are those of any checkout from 0.4.0 on.
Each line of the input is a JSON list of one photo's path, or of a pair's. Each line of the output
has the processor seconds of that work's parts.
"""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pydegensac

from benchmarks.stereo_pairs import Method
from imc_pipeline import load_config
from imc_pipeline.config.schema import MAX_ITERATIONS, VerifyConfig
from imc_pipeline.engine.process import prepare_worker
from imc_pipeline.estimation.ransac import MIN_INLIERS
from imc_pipeline.records import Features, Matches
from imc_pipeline.stages.verify import verify_matches


def timed(call: Callable[..., Any], *arguments: object) -> tuple[Any, float]:
    start = time.process_time()
    return call(*arguments), time.process_time() - start


def plain_degensac(a: Features, b: Features, matches: Matches, settings: VerifyConfig) -> None:
    """Run pydegensac alone, with the most iterations that the challenge allows."""
    found = matches.take(matches.scores >= settings.match_threshold)
    if len(found) >= MIN_INLIERS:
        options = settings.threshold, settings.confidence, MAX_ITERATIONS
        pydegensac.findFundamentalMatrix(*found.points(a, b), *options, seed=0)


def seconds_of(method: Method, photos: list[Path], with_degensac: bool) -> dict[str, float]:
    if len(photos) == 1:
        return {"extract": timed(method.features, *photos)[1]}
    (a, b), settings, seconds = map(method.features, photos), method.config.verify.stereo, {}
    (_, matches), seconds["match"] = timed(method.stages.match, a, b)
    _, seconds["verify"] = timed(verify_matches, a, b, matches, settings, 0)
    if with_degensac:
        _, seconds["degensac"] = timed(plain_degensac, a, b, matches, settings)
    return seconds


if __name__ == "__main__":
    prepare_worker()
    preset, keypoints, with_degensac = json.loads(sys.argv[1])
    method = Method(load_config(preset, keypoints=keypoints))
    for line in sys.stdin:
        seconds = seconds_of(method, [*map(Path, json.loads(line))], with_degensac)
        print(json.dumps(seconds), flush=True)
