"""Making one set of matches out of several that may disagree."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from imc_pipeline.records import Matches


def concatenated(parts: Sequence[Matches]) -> Matches:
    """All the matches, the most confident first. Equally confident ones keep their order.

    The images are as likely to overlap as the most hopeful part says.
    """
    scores = np.concatenate([part.scores for part in parts])
    indices = np.concatenate([part.indices for part in parts])
    overlap = max((part.overlap for part in parts if part.overlap is not None), default=None)
    joined = replace(parts[0], indices=indices, scores=scores, overlap=overlap)
    return joined.take(np.argsort(-scores, kind="stable"))


def one_to_one(ranked: Matches) -> Matches:
    """The matches that are the first of both their keypoints."""
    return ranked.take(_firsts(ranked.indices))


def with_rivals_zeroed(matches: Matches) -> Matches:
    """The same matches, but only the most confident one of each keypoint keeps its score."""
    order = np.argsort(-matches.scores, kind="stable")
    best, scores = order[_firsts(matches.indices[order])], np.zeros_like(matches.scores)
    scores[best] = matches.scores[best]
    return replace(matches, scores=scores)


def distinct(ranked: Matches) -> Matches:
    """Without the repeats of any match."""
    in_a, in_b = ranked.indices.astype(np.int64).T
    return ranked.take(np.sort(np.unique(in_a << 32 | in_b, return_index=True)[1]))


def _firsts(indices: np.ndarray) -> np.ndarray:
    """The rows in which both keypoints occur for the first time."""
    in_a, in_b = (np.unique(side, return_index=True)[1] for side in indices.T)
    return np.intersect1d(in_a, in_b)
