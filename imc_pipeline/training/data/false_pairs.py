"""Two training views that do not overlap, however alike they look."""

from collections.abc import Iterator, Sequence

import numpy as np

from imc_pipeline.training.data.posed_features import Views, degrees_apart
from imc_pipeline.training.data.stored_scenes import StoredScene, drawn_scenes
from imc_pipeline.training.data.truth import MIN_MATCHES, PairTruth

KINDS = {"look-alike": 0.4, "other part": 0.25, "far side": 0.15, "elsewhere": 0.2}
"""The share of each kind among the false pairs."""
FAR_SIDE = 120
"""Two photos whose optical axes are so many degrees apart show opposite sides."""
NARROWEST = 0.3
"""The least share of a photo's width that a part of it has."""
GAP = 0.03
"""This share of the width is left out between two parts."""


def false_views(
    scenes: Sequence[StoredScene], rng: np.random.Generator
) -> Iterator[tuple[StoredScene, Views]]:
    """A photo with a look-alike, with another part or the far side of its scene, or with another
    real scene."""
    kind = rng.choice([*KINDS], p=[*KINDS.values()])
    # Look-alikes are few, so each scene that has some is drawn equally often.
    for scene in drawn_scenes(scenes, rng, evenly=kind == "look-alike"):
        other, views = scenes[int(rng.integers(len(scenes)))], None
        if kind == "look-alike" and scene.look_alikes:
            b = scene.draw_look_alike(rng)
            views = min(scene.draw(5, rng), key=lambda view: degrees_apart(view, b)), b
        elif kind == "other part":
            first, second = scene.draw(2, rng)
            views = _separate_parts((first, second), rng)
        elif kind == "far side":
            a, *rest = scene.draw(3, rng)
            b = max(rest, key=lambda view: degrees_apart(view, a))
            views = (a, b) if degrees_apart(a, b) >= FAR_SIDE else None
        elif kind == "elsewhere" and len({scene.original, other.original} - {None}) == 2:
            views = scene.draw(1, rng)[0], other.draw(1, rng)[0]
        if views and min(len(view.features) for view in views) >= MIN_MATCHES:
            yield scene, views


def _separate_parts(views: Views, rng: np.random.Generator) -> Views | None:
    """The left of one photo, and what lies to the right of that in another.

    They have the same windows and the same stone, as two wings of a building do.
    """
    if len(matches := PairTruth.of(*views).matches) < 5 * MIN_MATCHES:
        return None  # Too little is known of where the one lies in the other.
    in_a, in_b = (
        view.features.keypoints[index, 0] / view.features.size[0]
        for view, index in zip(views, matches.T, strict=True)
    )
    end = np.quantile(in_a, rng.uniform(0.35, 0.6))
    start = in_b[in_a <= end].max() + GAP
    if min(end, 1 - start) < NARROWEST:
        return None
    return views[0].strip(0, end), views[1].strip(start, 1)
