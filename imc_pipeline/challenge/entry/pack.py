"""Zipping results as a submission."""

import json
import shutil
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

from imc_pipeline.challenge import unverified
from imc_pipeline.challenge.belonging import complete_provenance
from imc_pipeline.challenge.entry.check import check_names, check_scenes
from imc_pipeline.challenge.entry.config_rules import CONFIG_NAME
from imc_pipeline.challenge.entry.description import Runs, used_five_point, with_description
from imc_pipeline.challenge.entry.findings import Findings
from imc_pipeline.challenge.entry.method import method_config, read_entry
from imc_pipeline.challenge.entry.methods_used import mixed_methods, overlapping_weights
from imc_pipeline.challenge.entry.scene_rules import DESCRIPTOR_LENGTHS, ONE_STEREO_RUN
from imc_pipeline.challenge.facts import keypoint_category
from imc_pipeline.challenge.h5 import open_arrays
from imc_pipeline.challenge.results import CHOSEN_PAIRS, copy_with_all_pairs
from imc_pipeline.challenge.submission import Submission, open_submission
from imc_pipeline.config.schema import TASKS
from imc_pipeline.engine.atomic import new_output, scratch_folder
from imc_pipeline.engine.executor import progress_bar
from imc_pipeline.engine.ledger import check_replaceable
from imc_pipeline.errors import InputError, some
from imc_pipeline.load_order import pycolmap_came_first
from imc_pipeline.photos.scenes import Scene
from imc_pipeline.photos.selection import Choice, chosen_scenes

_MARK = b"\x00\x00" + CONFIG_NAME.encode()
"""The end of the header of an entry's first member, which other zip tools give extra fields."""


def pack(
    data: Path | str,
    results: Path | str,
    metadata: Path | str,
    target: Path | str,
    *,
    scenes: Choice = None,
    descriptors: bool = True,
) -> Findings:
    """Write the zip `target` if it passes every check, and give the check's warnings.

    The method's description gains an account of what made the results, from their provenance.
    """
    target, entry, chosen = Path(target), read_entry(Path(metadata)), chosen_scenes(data, scenes)
    check_replaceable(target, _MARK)
    with open_submission(Path(results)) as source, new_output(target) as new:
        partial, folders = new / target.name, source.find(chosen)
        held = [scene for scene in chosen if scene.label in folders]
        found = {own.label: complete_provenance(source, own, folders[own.label]) for own in held}
        runs = {label: provenance for label, provenance in found.items() if provenance}
        members: dict[str, tuple[Scene, PurePosixPath]] = {}
        notes, most = Findings(warnings=_doubts(source, folders, runs)), 0
        for scene in held:
            check_names(scene, Findings())
            folder = folders[scene.label]
            keypoints = source.keypoints(folder, scene)
            most = max(most, *map(len, keypoints.values()))
            with suppress(InputError):  # The check of the zip names every fault.
                if scene.label not in runs and unverified.look_unverified(
                    keypoints, source.matches(folder, "stereo", keypoints)
                ):
                    notes.warnings.append(f"{scene.label}: {unverified.WARNING}")
            names = [folder / "keypoints.h5", *(source.match_file(folder, task) for task in TASKS)]
            names += [folder / "scores.h5"] if folder / "scores.h5" in source.files else []
            if descriptors and _has_usable_descriptors(source, scene, folder, notes):
                names.append(folder / "descriptors.h5")
            members |= {f"{scene.label}/{name.name}": (scene, name) for name in names}
        datasets = dict.fromkeys(scene.dataset for scene in held)
        description = with_description(entry.method_description, runs)
        entry = entry.model_copy(update={"method_description": description})
        config = [method_config(entry, datasets, keypoint_category(most))]
        _write_zip(partial, json.dumps(config, indent=2) + "\n", source, members)
        with zipfile.ZipFile(partial) as archive:
            findings = check_scenes(Submission(target, archive), chosen)
        if not findings.ok:
            more = f" (and {len(findings.errors) - 1} more)" if findings.errors[1:] else ""
            raise InputError(f"{target} was not written: {findings.errors[0]}{more}")
        for folder in folders.values():
            source.check_unchanged(folder)
    findings.warnings += notes.warnings
    return findings


def _doubts(source: Submission, folders: Mapping[str, PurePosixPath], runs: Runs) -> list[str]:
    """What the zip alone would not show."""
    doubts = {
        "five-point RANSAC on assumed intrinsics, which the challenge bans, made these results; "
        "run them again, with five_point off": used_five_point(runs),
        "without a provenance, the metadata does not say what made these results; describe the "
        "method yourself": [label for label in folders if label not in runs],
        "these results come from another method's files, of which the metadata says no more; "
        "describe that method yourself": [
            label for label, run in runs.items() if any(own.imported for own in run.sources)
        ],
        "a pair's matches depend on the scene's other pairs, since keypoints were merged or "
        "chosen over all of them; an organiser has objected to that in stereo": [
            label for label, run in runs.items() if not run.independent_pairs
        ],
        f"{ONE_STEREO_RUN}, so only the first is packed": [
            label for label in folders if len(source.match_files(folders[label], "stereo")) > 1
        ],
    }
    named = [f"{doubt}: {some(labels)}" for doubt, labels in doubts.items() if labels]
    return [*named, *mixed_methods(runs), *overlapping_weights(runs)]


def _has_usable_descriptors(
    source: Submission, scene: Scene, folder: PurePosixPath, notes: Findings
) -> bool:
    """Any that would stop the benchmark stay out, since it can do without them."""
    if folder / "descriptors.h5" not in source.files:
        return False
    with source.arrays(folder / "descriptors.h5") as arrays:
        first = arrays.get(min(scene.images))
    if first is None or first.ndim != 2 or (len(first) and first.shape[1] in DESCRIPTOR_LENGTHS):
        return True
    if not first.shape[1]:  # The method has none, and the check of the zip says so once.
        return False
    notes.warnings.append(
        f"{scene.label}: descriptors.h5 is left out, because the "
        f"benchmark cannot take {first.shape} descriptors for a scene's first image"
    )
    return False


def _write_zip(
    path: Path, config: str, source: Submission, members: dict[str, tuple[Scene, PurePosixPath]]
) -> None:
    with (
        zipfile.ZipFile(path, "w") as archive,
        progress_bar("Packing", len(members), "file") as bar,
    ):
        archive.writestr(_member(CONFIG_NAME), config)
        for name, original in members.items():
            with (
                _whole(source, *original) as local,
                local.open("rb") as file,
                archive.open(_member(name, local.stat().st_size), "w") as member,
            ):
                shutil.copyfileobj(file, member, 2**20)
            bar.update()


@contextmanager
def _whole(source: Submission, scene: Scene, name: PurePosixPath) -> Iterator[Path]:
    """The file on disk. An entry holds every pair, also where the run wrote its chosen ones."""
    with source.local(name) as path, scratch_folder() as folder:
        whole = path
        if name.name.startswith("match"):
            with open_arrays(path) as arrays:
                if arrays.is_marked(CHOSEN_PAIRS):
                    copy_with_all_pairs(arrays, scene.pairs(), whole := folder / name.name)
        yield whole


def _member(name: str, size: int = 0) -> zipfile.ZipInfo:
    """Undated, so that the same results give the same zip."""
    member = zipfile.ZipInfo(name)
    member.file_size = size  # Tells zipfile whether it needs ZIP64.
    member.external_attr = 0o100644 << 16
    # Descriptors are most of the bytes, and floats hardly shrink.
    plain = "descriptors" in name or pycolmap_came_first()
    member.compress_type = zipfile.ZIP_STORED if plain else zipfile.ZIP_DEFLATED
    return member
