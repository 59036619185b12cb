"""Reading keypoints and matches that exist already: the challenge's files, hloc's, or a run's."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from imc_pipeline.challenge.submission import open_submission
from imc_pipeline.errors import InputError, some
from imc_pipeline.photos.scenes import Pair, Scene, pair_key
from imc_pipeline.photos.selection import keep
from imc_pipeline.pipeline.inputs import SceneInput
from imc_pipeline.pipeline.sources.files.challenge import ChallengeFiles
from imc_pipeline.pipeline.sources.files.hloc import find_hloc_files
from imc_pipeline.pipeline.sources.files.scene_files import SceneFiles

__all__ = ["Imports", "Paths", "SceneFiles", "find_imports"]

Paths = Path | str | Sequence[Path | str]
Imports = Sequence[Mapping[str, SceneFiles]]
"""For each path of `--from`, the files of each scene by its label."""

log = logging.getLogger(__name__)


def find_imports(
    paths: Paths, inputs: Sequence[SceneInput], out: Path
) -> tuple[list[SceneInput], Imports]:
    """The scenes that all the paths have files for, and those files."""
    scenes, imports = [given.scene for given in inputs], []
    for path in dict.fromkeys(map(Path, [paths] if isinstance(paths, Path | str) else paths)):
        imports.append(found := _find_files(path, scenes))
        scenes = keep(scenes, lambda s: s.label in imports[-1], f"since {path} lacks them")
        if any(Path(own.name).resolve() == (out / label).resolve() for label, own in found.items()):
            raise InputError(f"the results would replace those of --from {path}: change --out")
    labels = [scene.label for scene in scenes]
    kept = [
        _with_pairs_of([found[given.scene.label] for found in imports], given)
        for given in inputs
        if given.scene.label in labels
    ]
    return kept, [{label: found[label] for label in labels} for found in imports]


def _with_pairs_of(sources: Sequence[SceneFiles], given: SceneInput) -> SceneInput:
    """Where files bring all the matches, the scene's pairs are those that they hold."""
    label, held = given.scene.label, set[Pair]()
    for files in sources:
        if not files.has_matches:
            log.warning("%s has no matches, so the config's matcher makes them", files.name)
        elif not (own := files.pairs()):
            raise InputError(f"{files.name} has no pair of the photos of {label}")
        else:
            held |= own
    if not sources or not all(files.has_matches for files in sources):
        return given
    if alone := given.files.keys() - {image for pair in held for image in pair}:
        log.warning("%s: the files of --from have no pair with %s", label, some(alone))
    if lacking := [pair_key(*pair) for pair in (given.listed_pairs or set()) - held]:
        log.warning("%s: the files of --from lack the chosen pairs %s", label, some(lacking))
    if given.listed_pairs is not None or len(held) == given.count():
        return given
    return replace(given, listed_pairs=held)


def _find_files(path: Path, scenes: Sequence[Scene]) -> dict[str, SceneFiles]:
    """What `path` holds for each of the scenes, by their labels. The layout is told by content."""
    found: dict[str, SceneFiles] = {}
    if path.suffix == ".h5" and path.is_file():
        found |= find_hloc_files(path, scenes)
        if not found:
            raise InputError(
                f"--from {path} is not one of hloc's files for these photos. For the challenge's "
                "layout, give the folder"
            )
        return found
    with open_submission(path) as submission:
        if any(name.name == "keypoints.h5" for name in submission.files):
            found |= ChallengeFiles.find(submission, scenes)
        elif path.is_dir():
            found |= find_hloc_files(path, scenes)
    if not found:
        raise InputError(
            f"--from {path} holds neither {scenes[0].label}/keypoints.h5, as in the challenge's "
            "layout, nor hloc's features of these photos"
        )
    return found
