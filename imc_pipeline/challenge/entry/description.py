"""Saying in plain words what made an entry, as the challenge's rules ask.

Settings are read from the provenance's own tables, so that those of any release are told as they
were and not as today's defaults would fill them in.
"""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import PureWindowsPath
from typing import Any

from imc_pipeline.config.schema import TASKS, Task
from imc_pipeline.provenance.record import Provenance, SourceRecord

OPENING = "Made by imc-pipeline"
_NAMES = {
    "aliked": "ALIKED",
    "disk": "DISK",
    "hardnet": "HardNet",
    "lightglue": "LightGlue",
    "nn": "mutual nearest neighbours",
    "oanet": "OANet",
    "rootsift": "upright RootSIFT",
    "rounds": "rounds of matching guided by local affine maps",
    "smfnet": "SMFNet",
    "superglue": "SuperGlue",
    "superpoint": "SuperPoint",
}
_PRIORS = (
    "F is refined under camera priors: principal points near the centre, focal lengths near the "
    "long side, and one camera for images of one size where the matches allow it; no calibration "
    "is read. Up to 30% of the inliers are then dropped, so that the 8-point fit to the rest "
    "gives that F"
)
_DENSE_KEYPOINTS = {
    "extractor": "its matches carried over to those keypoints",
    "matches": "its matched points merged over each image's pairs into keypoints",
}
_IMPORTED = {
    "features": "Features: from the files of another method",
    "matches": "Keypoints and tentative matches: from the files of another method",
}
_FIVE_POINT = "five-point RANSAC on assumed intrinsics, which the challenge bans, offers a model"

Runs = Mapping[str, Provenance]
"""By the label of the scene."""


def with_description(written: str, runs: Runs) -> str:
    """The entrant's words, and then ours in place of any that an earlier `pack` added."""
    if not runs:
        return written
    accounts = _grouped((_stages(run), label) for label, run in runs.items())
    parts = []
    for stages, labels in accounts.items():
        scope = f" ({', '.join(labels)})" if len(accounts) > 1 else ""
        verification = _verification({label: runs[label] for label in labels})
        parts.append(f"{OPENING}{scope} {stages} {verification}")
    return " ".join([written.partition(OPENING)[0].strip(), *parts]).strip()


def used_five_point(runs: Runs) -> list[str]:
    """The scenes on which the banned estimator ran."""
    return [
        label
        for label, run in runs.items()
        if any(_five_point(verification_of(run, label, task)) for task in TASKS)
    ]


def _stages(run: Provenance) -> str:
    sources, sentences = run.every_source(), [run.versions["imc-pipeline"]]
    if len(sources) > 1:
        budget = run.config["extract"]["keypoints"]
        sentences.append(f"{len(sources)} sources are joined, within {budget} keypoints")
    for number, source in enumerate(sources, 1):
        sentences += [f"Source {number}"] if len(sources) > 1 else []
        sentences += _source(source)
    if any(image.mask_sha256 for image in run.images.values()):
        sentences.append("Keypoints were restricted with masks")
    if not run.independent_pairs:
        sentences.append("An image's keypoints were chosen from the matches of all its pairs")
    if run.summary and 2 * run.summary.pairs < run.summary.images * (run.summary.images - 1):
        sentences.append("Only chosen pairs were matched")
    return ". ".join(sentences) + "."


def _source(source: SourceRecord) -> Iterator[str]:
    if source.imported:
        yield _IMPORTED[source.imported]
    if extract := source.stages.get("extract"):
        features = f"{_method(source, 'extract')}, up to {extract['keypoints']} keypoints"
        features += _resized(extract)
        if extract.get("views") and extract["method"] in ("superpoint", "aliked"):
            features += ", each described in several warped views, of which a pair's anchors choose"
        if extract.get("rotation_search"):
            features += ", with a search over turns"
        yield f"Features: {features}"
    for stage, title in {"anchors": "Anchors", "match": "Matching", "filter": "Filter"}.items():
        if stage in source.stages:
            yield f"{title}: {_method(source, stage)}"
    if dense := source.stages.get("dense"):
        keypoints = _DENSE_KEYPOINTS[dense["keypoints_from"]]
        yield f"Detector-free matching: {_method(source, 'dense')}{_resized(dense)}, {keypoints}"


def _resized(table: Mapping[str, Any]) -> str:
    return f", on photos resized to {table['long_side']} px" if table["long_side"] else ""


def _method(source: SourceRecord, stage: str) -> str:
    table = source.stages[stage]
    name = _NAMES.get(table["method"], table["method"])
    if table["method"] == "nn" and not table.get("mutual", True):
        name = "one-way nearest neighbours"
    if stage not in source.weights:
        return name
    # The file's name alone: its folders could name an anonymous entrant.
    weights = PureWindowsPath(table.get("weights") or "default").name
    return f"{name} (weights: {weights}, SHA-256 {source.weights[stage][:12]})"


def _verification(runs: Runs) -> str:
    sentences = []
    for task in TASKS:
        settings = [
            (verification_of(run, label, task), dataset_of(label)) for label, run in runs.items()
        ]
        for steps in dict.fromkeys(_steps(own) for own, _ in settings):
            limits = _grouped(
                (_limits(own), name) for own, name in settings if _steps(own) == steps
            )
            where = "; ".join(f"on {', '.join(names)}: {text}" for text, names in limits.items())
            sentences.append(f"{task.title()}: DEGENSAC ({where}){steps}.")
    return " ".join(sentences)


def _steps(settings: Mapping[str, Any]) -> str:
    """What goes with DEGENSAC."""
    prosac = not _is_of_0_2_0(settings)
    if not settings["refine"]:
        return ", for as many iterations as a PROSAC search calls for" if prosac else ""
    steps = ", PROSAC" if prosac else ""
    steps += ", a search by plane and parallax, and a robust refinement of F"
    steps += f"; {_FIVE_POINT}" if _five_point(settings) else ""
    return f"{steps}. {_PRIORS}" if settings["stabilise"] else steps


def _limits(settings: Mapping[str, Any]) -> str:
    follows = settings.get("follow_noise") and settings["refine"]
    wider = " or two deviations of a pair's noise if that is more" if follows else ""
    return (
        f"threshold {settings['threshold']:g} px{wider}, match confidence at least "
        f"{settings['match_threshold']:g}, iterations set to {settings['iterations']}"
    )


def _five_point(settings: Mapping[str, Any]) -> bool:
    """Release 0.2.0 used it whenever it stabilised."""
    return settings["refine"] and settings["stabilise" if _is_of_0_2_0(settings) else "five_point"]


def _is_of_0_2_0(settings: Mapping[str, Any]) -> bool:
    return "five_point" not in settings


def verification_of(run: Provenance, label: str, task: Task) -> dict[str, Any]:
    own = run.config["datasets"].get(dataset_of(label), {}).get(task, {})
    return run.config["verify"][task] | own


def dataset_of(label: str) -> str:
    return label.partition("/")[0]


def _grouped(pairs: Iterable[tuple[str, str]]) -> dict[str, list[str]]:
    """Each text, with the different names that it was given with."""
    groups: dict[str, list[str]] = {}
    for text, name in dict.fromkeys(pairs):
        groups.setdefault(text, []).append(name)
    return groups
