"""The stereo pairs as tables: each pair's account, and what each cause of failure costs."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from imc_pipeline.evaluation.benchmark.explain import PairAccount
from imc_pipeline.evaluation.benchmark.failure_causes import FAILURE_DEGREES, Cause
from imc_pipeline.evaluation.match_truth import EPIPOLAR_PIXELS
from imc_pipeline.report.blocks import Block, SortableTable, Table, Text

_ANGLES = ("Rotation error", "Translation error")
_SMALL_ERRORS = f"errors below {FAILURE_DEGREES:g}°"
_RIGHT_NOTE = (
    f"Errors are in degrees. A match is wrong beyond {EPIPOLAR_PIXELS:g} px from its true epipolar "
    "line, or more in large photos. On the line, it is right only if the true depth or third "
    "views confirm it, wrong or disputed if they contradict it, and otherwise unconfirmed. Right "
    "and unconfirmed matches are plausible. Wrong ground truth makes good matches count as wrong."
)


def pair_row(account: PairAccount) -> dict[str, object]:
    diagnosis = account.diagnosis
    return {
        "Photo A": account.pair[0],
        "Photo B": account.pair[1],
        "Keypoints A": account.keypoints[0],
        "Keypoints B": account.keypoints[1],
        "Tentative": account.tentative,
        "Right tentative": account.right_tentative,
        "Inliers": account.inliers,
        "Right inliers": account.right_inliers,
        "Unconfirmed inliers": account.unconfirmed_inliers,
        "Disputed inliers": account.disputed_inliers,
        **dict(zip(_ANGLES, account.errors or (None, None), strict=True)),
        "mAA@10": account.maa,
        "Likely cause": diagnosis.cause.value if diagnosis else "",
        "Evidence": diagnosis.evidence if diagnosis else "",
    }


def pair_blocks(entries: Sequence[tuple[str, Sequence[PairAccount]]]) -> Iterator[Block]:
    """One scene's pairs for all entries, the worst first, with what is not known of them."""
    named = [(name, account) for name, accounts in entries for account in accounts]
    rows = [
        _shown_row(account, name if len(entries) > 1 else None)
        for name, account in sorted(named, key=lambda both: -both[1].error)
    ]
    decimals = dict.fromkeys(_ANGLES, 2)
    yield SortableTable(list(rows[0]), [list(row.values()) for row in rows], decimals)
    yield Text(_RIGHT_NOTE, "note")
    for name, accounts in entries:
        if unknown := sum(account.tentative is None for account in accounts):
            yield Text(
                f"{name}: the tentative matches of {unknown} of {len(accounts)} pairs are unknown. "
                "They are known only for the pairs that `imc run` matched, in its own folder, with "
                "its cache and unchanged files. Without them, matches that were never found "
                "cannot be told from matches that verification dropped.",
                "note",
            )


def _shown_row(account: PairAccount, entry: str | None) -> dict[str, object]:
    """With a pair's two photos in one cell, so that the table fits a page."""
    row = pair_row(account)
    pair = f"{row.pop('Photo A')}\n{row.pop('Photo B')}"
    keypoints = f"{row.pop('Keypoints A')}\n{row.pop('Keypoints B')}"
    del row["mAA@10"]
    rounded = {name: round(x, 2) if isinstance(x, float) else x for name, x in row.items()}
    return {"Pair": pair, **({"Entry": entry} if entry else {}), "Keypoints": keypoints, **rounded}


class Losses:
    """One entry's loss of stereo mAA@10 by its cause, as the scenes are added."""

    def __init__(self) -> None:
        self.pairs: Counter[str] = Counter()
        self._by_scene: list[Mapping[str, float]] = []

    def add(self, accounts: Sequence[PairAccount]) -> None:
        lost: dict[str, float] = {}
        for account in (account for account in accounts if account.maa < 1):
            cause = account.diagnosis.cause.value if account.diagnosis else _SMALL_ERRORS
            self.pairs[cause] += 1
            lost[cause] = lost.get(cause, 0) + (1 - account.maa) / len(accounts)
        self._by_scene.append(lost)

    def of(self, cause: str) -> float:
        """The mean over the scenes, as is the score."""
        return sum(lost.get(cause, 0) for lost in self._by_scene) / len(self._by_scene)


def loss_blocks(entries: Sequence[tuple[str, Losses]]) -> Iterator[Block]:
    cells = [["Likely cause", "Entry", "Pairs", "mAA@10 lost"]]
    for cause in (*map(str, Cause), _SMALL_ERRORS):
        if any(losses.pairs[cause] for _, losses in entries):
            for number, (name, losses) in enumerate(entries):
                lost = f"{losses.of(cause):.3f}"
                cells.append(["" if number else cause, name, str(losses.pairs[cause]), lost])
    if len(cells) > 1:
        yield Text("Why stereo loses", "heading")
        yield Table(cells)
        yield Text(
            f"A pair fails if its pose is {FAILURE_DEGREES:g}° off or more. The evidence for each "
            "pair's cause is in the table of its scene.",
            "note",
        )
