"""An extractor and a matcher of one's own.

PYTHONPATH=examples imc run DATA --out OUT --preset rootsift-nn \\
    --set extract.method=my_methods:orb --set match.method=my_methods:mutual
"""

import cv2
import numpy as np

from imc_pipeline import Features, Matches


def orb(config, device):
    """Called once in each worker. Resizing, EXIF, masks and the budget are done for you."""

    def detect(image: np.ndarray, count: int) -> Features:
        found, packed = cv2.ORB.create(count).detectAndCompute(image, None)
        bits = np.zeros((0, 256)) if packed is None else np.unpackbits(packed, axis=1)
        return Features(
            keypoints=np.array([point.pt for point in found]).reshape(-1, 2),
            descriptors=(bits - 0.5) / 8,  # of unit length
            scores=np.array([point.response for point in found]),
            size=(image.shape[1], image.shape[0]),
        )

    return detect


def mutual(config, device):
    def match(a: Features, b: Features, anchors: Matches) -> Matches:
        similarity = a.descriptors @ b.descriptors.T
        best = similarity.argmax(axis=1)
        kept = np.flatnonzero(similarity.argmax(axis=0)[best] == np.arange(len(a)))
        return Matches(np.column_stack([kept, best[kept]]), similarity[kept, best[kept]].clip(0, 1))

    return match
