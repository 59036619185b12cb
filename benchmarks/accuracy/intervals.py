"""How often `imc compare` gives a star to one of two equal methods, and to a real gain.

The scenes are simulated, so this needs no data. A pose's error is log-normal. Both methods find
the same photos and pairs hard, and each also has luck of its own: with each pair and bag and, where
there are photo effects, with each photo. Scores are then taken from the errors as the benchmark
takes them, so they are bounded, come in steps, and are mostly equal for easy pairs.
"""

import argparse
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from imc_pipeline.evaluation.comparison.intervals import (
    Estimate,
    Sample,
    Stratum,
    estimate,
    mean_of_tasks,
    mean_over_scenes,
)


@dataclass(frozen=True)
class Layout:
    photos: int
    reach: int
    """A photo is paired with so many before and after it."""
    bags: dict[int, int]
    """How many there are of each size."""
    scenes: int = 1


@dataclass(frozen=True)
class Luck:
    """How two equal methods differ, in standard deviations of the logarithm of an error."""

    pair: float = 0.7
    bag: float = 0.4
    photo: float = 0.0
    """A photo's effect on all its pairs, in both tasks."""
    photo_in_task: float = 0.0
    """The same, but drawn anew for each task."""
    lost_photos: float = 0.0
    """The share of photos on which a method fails outright."""
    lost_bags: float = 0.0
    """The share of bags for which it builds no model."""
    spoilers: float = 0.0
    """A photo's effect on every pair of its bags alike, so that nothing within a bag betrays it."""


LAYOUTS = {
    "10 photos": Layout(10, 10, {5: 6, 10: 1}),
    "25 photos": Layout(25, 5, {5: 14}),
    "25 photos, 60 bags": Layout(25, 25, {5: 60}),
    "100 photos": Layout(100, 30, {5: 100, 10: 50, 25: 25}),
    "4 scenes of 25": Layout(25, 5, {5: 14}, scenes=4),
}
LUCKS = {
    "none": Luck(),
    "none, lost bags": Luck(lost_bags=0.15),
    "weak": Luck(photo=0.15),
    "strong": Luck(photo=0.5),
    "by task": Luck(photo_in_task=0.3),
    "lost photos": Luck(lost_photos=0.05),
    "spoilers": Luck(spoilers=0.5),
}
TYPICAL_ERROR = np.radians(1.5)
"""The median, which gives an mAA@10 of about 0.75."""


def simulated_scene(
    layout: Layout, luck: Luck, factor: float, random: np.random.Generator
) -> list[tuple[Sample, Sample]]:
    """Each task's scores of two methods. The second's errors are `factor` times the first's."""
    count = layout.photos
    pairs = np.array([p for p in combinations(range(count), 2) if p[1] - p[0] <= layout.reach])
    bags = [
        np.sort(random.random((number, count)).argsort(axis=1)[:, :size])
        for size, number in layout.bags.items()
    ]
    hard_photos, hard_pairs = random.normal(0, 0.5, count), random.normal(0, 0.6, (count, count))

    def samples(median: float) -> list[Sample]:
        photos = hard_photos + random.normal(0, luck.photo, count)
        photos[random.random(count) < luck.lost_photos] = np.inf
        spoilers = random.normal(0, luck.spoilers, count)
        of_pairs = np.log(median) + hard_pairs + random.normal(0, luck.pair, (count, count))
        tasks = []
        for groups, noise in (([pairs], 0.0), (bags, luck.bag)):
            effects, strata = photos + random.normal(0, luck.photo_in_task, count), []
            for members in groups:
                size = members.shape[1]
                a, b = np.triu_indices(size, 1)
                # A bag's luck falls on it as a whole, and on each of its photos.
                whole = random.normal(2 * spoilers[members].mean(axis=1, keepdims=True), noise)
                whole[random.random(len(whole)) < luck.lost_bags * (size > 2)] = np.inf
                own = random.normal(0, noise, members.shape) + effects[members]
                logs = of_pairs[members[:, a], members[:, b]] + own[:, a] + own[:, b] + whole
                scores = np.clip(1 - np.floor(np.degrees(np.exp(logs))) / 10, 0, 1)
                of_photos = scores @ (np.eye(size)[a] + np.eye(size)[b]) / (size - 1)
                strata.append(Stratum(members, of_photos))
            tasks.append(Sample(strata))
        return tasks

    return list(zip(samples(TYPICAL_ERROR), samples(factor * TYPICAL_ERROR), strict=True))


def simulated_estimates(
    layout: Layout, luck: Luck, factor: float, random: np.random.Generator, of_gain: bool = True
) -> list[Estimate]:
    """The second method's gain, or else its score: in stereo, multiview and the mean of both."""
    scenes = []
    for _ in range(layout.scenes):
        samples = simulated_scene(layout, luck, factor, random)
        tasks = [estimate(second - first if of_gain else second) for first, second in samples]
        scenes.append([*tasks, mean_of_tasks(*tasks)])
    return [mean_over_scenes(own) for own in zip(*scenes, strict=True)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000, help="for each cell of the table")
    parser.add_argument(
        "--factor", type=float, default=1.0, help="of the second method's errors; 0.5 is a gain"
    )
    parser.add_argument(
        "--scores", action="store_true", help="count the intervals that miss a method's own score"
    )
    parser.add_argument("--scenes", nargs="+", choices=LAYOUTS, default=list(LAYOUTS))
    parser.add_argument("--effects", nargs="+", choices=LUCKS, default=list(LUCKS))
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    random = np.random.default_rng(options.seed)
    print(f"{'Scenes':20}{'Photo effects':17}Mean value, then percent: stereo, multiview, both")
    for scenes, effects in product(options.scenes, options.effects):
        layout, luck = LAYOUTS[scenes], LUCKS[effects]
        trials = [
            simulated_estimates(layout, luck, options.factor, random, not options.scores)
            for _ in range(options.trials)
        ]
        means = np.mean([[e.value for e in trial] for trial in trials], axis=0)
        low, high = np.moveaxis([[e.interval() for e in trial] for trial in trials], 2, 0)
        target = means if options.scores else 0
        rates = 100 * np.mean((low > target) | (high < target), axis=0)
        print(f"{scenes:20}{effects:17}{means[2]:+.3f}", *(f"{r:6.1f}" for r in rates), flush=True)


if __name__ == "__main__":
    main()
