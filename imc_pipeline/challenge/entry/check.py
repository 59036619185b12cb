"""Checking a submission against every rule of the format."""

from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from imc_pipeline.challenge.belonging import complete_provenance
from imc_pipeline.challenge.entry.config_rules import CONFIG_NAME, check_config
from imc_pipeline.challenge.entry.findings import Findings
from imc_pipeline.challenge.entry.scene_rules import SceneCheck
from imc_pipeline.challenge.submission import Submission, open_submission
from imc_pipeline.engine.executor import progress_bar
from imc_pipeline.errors import InputError, some
from imc_pipeline.photos.scenes import Scene
from imc_pipeline.photos.selection import Choice, chosen_scenes
from imc_pipeline.photos.splits import TEST_SCENES, split_of
from imc_pipeline.provenance.record import FILE_NAME as PROVENANCE_NAME


def check(data: Path | str, submission: Path | str, *, scenes: Choice = None) -> Findings:
    """Check a zip, or a folder that is laid out like one, against the photos of `data`."""
    chosen = chosen_scenes(data, scenes)
    with open_submission(Path(submission)) as opened:
        names = {name.name for name in opened.files}
        if PROVENANCE_NAME in names and CONFIG_NAME not in names:
            return Findings(
                [
                    f"{submission} is the output of `imc run`, not yet a submission. This makes "
                    f"and checks one: imc pack {data} {submission} --metadata FILE --zip FILE"
                ]
            )
        return check_scenes(opened, chosen)


def check_scenes(submission: Submission, scenes: Sequence[Scene]) -> Findings:
    findings = Findings()
    folders = submission.find(scenes)
    root = next(iter(folders.values())).parent.parent
    if root.parts:
        findings.errors.append(
            f"everything is inside {str(root)!r}; {CONFIG_NAME} and the datasets belong at the top"
        )
    scenes = _expected(scenes, set(folders), findings)
    checks = []
    with progress_bar("Checking", len(scenes), "scene") as bar:
        for scene in scenes:
            if (folder := folders.get(scene.label)) is None:
                findings.errors.append(f"{scene.label}/keypoints.h5 is missing")
            else:
                if folder != root / scene.label:
                    findings.errors.append(f"the files in {str(folder)!r} belong in {scene.label}")
                with findings.noting():
                    check_names(scene, findings)
                with findings.noting():
                    complete_provenance(submission, scene, folder)
                checks.append(SceneCheck(submission, scene, folder, findings))
                checks[-1].run()
            bar.update()
    findings.scenes = len(checks)
    if bare := [check.scene.label for check in checks if "descriptors.h5" not in check.files]:
        findings.warnings.append(
            "the challenge requires descriptors, though its validator lets their absence pass; "
            f"there are none for {some(bare)}"
        )
    with findings.noting():
        check_config(submission, root, checks, findings)
    _compare_with_challenge(submission, root, set(folders), findings)
    return findings


def _expected(scenes: Sequence[Scene], held: set[str], findings: Findings) -> list[Scene]:
    """An entry that has one of a dataset's test scenes needs them all, and no validation scene."""
    begun = {(scene.dataset, split_of(scene)) for scene in scenes if scene.label in held}
    expected = [
        scene
        for scene in scenes
        if scene.label in held
        or (split_of(scene) != "validation" and (scene.dataset, split_of(scene)) in begun)
    ]
    if others := [scene.label for scene in scenes if scene not in expected]:
        findings.warnings.append(f"left out, for want of results: {', '.join(others)}")
    return expected


def check_names(scene: Scene, findings: Findings) -> None:
    """Raise what the benchmark cannot take among a scene's photos, and note what it takes badly."""
    if hyphens := [image for image in scene.images if "-" in image]:
        raise InputError(
            f"{scene.label}: the benchmark splits pair keys at '-', so it cannot take image names "
            f"with hyphens, such as {some(hyphens)}; rename the files and run again"
        )
    if len(scene.images) < 2:
        raise InputError(f"{scene.label} has one image, and the benchmark needs a pair")
    names = [path.name for path in scene.images.values()]
    doubts = {
        "sees only .jpg and .png files": [n for n in names if not n.endswith((".jpg", ".png"))],
        "sees no photos in sub-folders": [
            n for n in map(scene.file_name, scene.images) if "/" in n
        ],
        "cannot give COLMAP names with spaces": [n for n in names if len(n.split()) > 1],
    }
    findings.warnings += [
        f"{scene.label}: the benchmark {doubt}: {some(odd)}" for doubt, odd in doubts.items() if odd
    ]


def _compare_with_challenge(
    submission: Submission, root: PurePosixPath, checked: set[str], findings: Findings
) -> None:
    held = {
        name.parent.relative_to(root).as_posix()
        for name in submission.files
        if name.name == "keypoints.h5" and name.parent.parent.parent == root
    }
    if unchecked := held - checked:
        findings.warnings.append(
            f"not checked, for want of their photos among the chosen scenes: {some(unchecked)}"
        )
    wanted = {f"{dataset}/{name}" for dataset, names in TEST_SCENES.items() for name in names}
    if absent := wanted - held - checked:
        findings.warnings.append(
            f"not a whole challenge entry: it lacks {len(absent)} of the {len(wanted)} test scenes"
        )
