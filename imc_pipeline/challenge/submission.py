"""Finding the files of anyone's submission, in a folder or a zip."""

import lzma
import os
import shutil
import unicodedata
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePosixPath, PureWindowsPath

import numpy as np

from imc_pipeline.challenge.h5 import Arrays, open_arrays
from imc_pipeline.challenge.results import (
    STEREO_RUN_FILES,
    read_keypoints,
    read_matches,
    read_overlaps,
)
from imc_pipeline.config.schema import Task
from imc_pipeline.engine.atomic import finish_swaps, scratch_folder
from imc_pipeline.errors import InputError
from imc_pipeline.photos.scenes import Pair, Scene, is_litter

MAX_ZIP_FILES = 100_000
MAX_UNPACKED_FILE_BYTES = 16 * 2**30
MAX_UNPACKED_BYTES = 512 * 2**30
MATCH_FILES: dict[Task, tuple[str, ...]] = {
    "stereo": ("matches_stereo_0.h5", "matches_stereo.h5", "matches.h5"),
    "multiview": ("matches_multiview.h5", "matches.h5"),
}
_MAX_DEPTH = 4
_ZIP_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, NotImplementedError)


class Submission:
    """Files by their path inside the folder or zip."""

    def __init__(self, path: Path, archive: zipfile.ZipFile | None = None) -> None:
        self.path = path
        self.archive = archive
        self.files: Mapping[PurePosixPath, Path | zipfile.ZipInfo]
        self.files = _list_zip(path, archive) if archive else _list_folder(path)
        self._stamps = {
            file: _stamp(file) for file in self.files.values() if isinstance(file, Path)
        }
        self._read: set[Path] = set()

    def find(self, scenes: Sequence[Scene]) -> dict[str, PurePosixPath]:
        """The folder of each scene that has keypoints here, by the scene's label.

        It is `<dataset>/<scene>`, perhaps inside wrapping folders. Failing that, it is a folder
        with just the scene's name, or for a single scene the top level.
        """
        folders = [name.parent for name in self.files if name.name == "keypoints.h5"]
        outside = () if self.archive else self.path.resolve().parts
        paths = {folder: _composed(*outside, *folder.parts) for folder in folders}
        datasets = _composed(*(scene.dataset for scene in scenes))
        found = {}
        for scene in scenes:
            label = _composed(scene.dataset, scene.name)
            named = [folder for folder, path in paths.items() if path[-1:] == label[1:]]
            fits = (
                [folder for folder in named if _composed(*folder.parts) == label]
                or [folder for folder in named if paths[folder][-2:] == label]
                or [folder for folder in named if not set(paths[folder][-2:-1]) & set(datasets)]
                or [folder for folder in folders if not folder.parts and len(scenes) == 1]
            )
            if len(fits) > 1:
                raise InputError(f"{self.path} holds {scene.label} twice: {fits[0]} and {fits[1]}")
            if fits:
                found[scene.label] = fits[0]
        if not found:
            raise InputError(
                f"{self.path} holds results for none of the scenes: "
                f"expected {scenes[0].label}/keypoints.h5 in it"
            )
        return found

    @contextmanager
    def local(self, name: PurePosixPath) -> Iterator[Path]:
        """A file on disk. A zip's member is unpacked under a name of ours, never its own."""
        if name not in self.files:
            raise InputError(f"{self.path / name} is missing")
        source = self.files[name]
        if isinstance(source, Path):
            self._read.add(source)
            self._check_unchanged(source)
            yield source
            self._check_unchanged(source)
            return
        assert self.archive is not None
        with scratch_folder() as folder:
            unpacked = folder / "member"
            try:
                # zipfile stops at the size that the member declares, which has been checked.
                with self.archive.open(source) as member, unpacked.open("wb") as file:
                    shutil.copyfileobj(member, file, 2**20)
            except _ZIP_DAMAGE as error:
                raise InputError(f"cannot unpack {name} from {self.path}: {error}") from None
            try:
                yield unpacked
            except InputError as error:
                raise InputError(str(error).replace(str(unpacked), str(self.path / name))) from None

    def check_unchanged(self, folder: PurePosixPath) -> None:
        """Refuse to go on if a file that was read from a scene's folder has been replaced since."""
        for file in self._read:
            if file.parent == self.path / folder:
                self._check_unchanged(file)

    def _check_unchanged(self, file: Path) -> None:
        if _stamp(file) != self._stamps[file]:
            raise InputError(
                f"{file} changed while this command was using it, as when `imc run` is repeated "
                "meanwhile: repeat this command once that has ended"
            )

    @contextmanager
    def arrays(self, name: PurePosixPath) -> Iterator[Arrays]:
        with self.local(name) as path, open_arrays(path, str(self.path / name)) as arrays:
            yield arrays

    def keypoints(self, folder: PurePosixPath, scene: Scene) -> dict[str, np.ndarray]:
        with self.arrays(folder / "keypoints.h5") as arrays:
            return read_keypoints(arrays, scene.images)

    def match_file(self, folder: PurePosixPath, task: Task) -> PurePosixPath:
        for name in MATCH_FILES[task]:
            if folder / name in self.files:
                return folder / name
        raise InputError(f"{self.path / folder} has neither matches_{task}.h5 nor matches.h5")

    def match_files(self, folder: PurePosixPath, task: Task) -> list[PurePosixPath]:
        """The file of each run: one, or for stereo perhaps three."""
        runs = [folder / name for name in STEREO_RUN_FILES]
        if task != "stereo" or not any(name in self.files for name in runs[1:]):
            return [self.match_file(folder, task)]
        for name in (name for name in runs if name not in self.files):
            raise InputError(
                f"{self.path / name} is missing: stereo has one run, or all of "
                f"{', '.join(STEREO_RUN_FILES)}"
            )
        return runs

    def matches(
        self, folder: PurePosixPath, task: Task, keypoints: Mapping[str, np.ndarray], run: int = 0
    ) -> dict[Pair, np.ndarray]:
        with self.arrays(self.match_files(folder, task)[run]) as arrays:
            return read_matches(arrays, keypoints)

    def overlaps(self, folder: PurePosixPath, pairs: Iterable[Pair]) -> dict[Pair, float]:
        """Of those of the multiview file's `pairs` for which it holds that probability."""
        with self.arrays(self.match_file(folder, "multiview")) as arrays:
            return read_overlaps(arrays, pairs)


@contextmanager
def open_submission(path: Path) -> Iterator[Submission]:
    if path.is_dir():
        yield Submission(path)
        return
    if not path.exists():
        raise InputError(f"{path} does not exist")
    try:
        archive = zipfile.ZipFile(path)
    except (*_ZIP_DAMAGE, UnicodeDecodeError):
        raise InputError(f"{path} is neither a folder nor a whole zip file") from None
    with archive:
        yield Submission(path, archive)


def _stamp(file: Path) -> tuple[int, int] | None:
    try:
        status = file.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


def _composed(*names: str) -> tuple[str, ...]:
    """macOS stores an accent as two characters where other systems store one."""
    return tuple(unicodedata.normalize("NFC", name) for name in names)


def _list_folder(root: Path) -> dict[PurePosixPath, Path]:
    files: dict[PurePosixPath, Path] = {}
    finish_swaps(root)
    for folder, children, names in os.walk(root, followlinks=True):
        inside = PurePosixPath(*Path(folder).relative_to(root).parts)
        deeper = len(inside.parts) < _MAX_DEPTH
        children[:] = sorted(child for child in children if deeper and not is_litter(child))
        for child in children:
            finish_swaps(Path(folder, child))
        files |= {inside / name: Path(folder, name) for name in names if not is_litter(name)}
    return files


def _list_zip(path: Path, archive: zipfile.ZipFile) -> dict[PurePosixPath, zipfile.ZipInfo]:
    members = archive.infolist()
    if len(members) > MAX_ZIP_FILES:
        raise InputError(f"{path} holds {len(members)} files; the limit is {MAX_ZIP_FILES}")
    sizes = [member.file_size for member in members]
    if max(sizes, default=0) > MAX_UNPACKED_FILE_BYTES or sum(sizes) > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{path} unpacks to more than the limit of {MAX_UNPACKED_FILE_BYTES >> 30} GiB "
            f"a file or {MAX_UNPACKED_BYTES >> 30} GiB in all"
        )
    files = {}
    for member in members:
        # Some Windows tools separate folders with backslashes.
        stored = PureWindowsPath(member.filename)
        if stored.anchor or ".." in stored.parts:
            raise InputError(f"{path} holds {member.filename!r}, which points outside the zip")
        if member.filename.endswith(("/", "\\")) or any(map(is_litter, stored.parts)):
            continue
        if member.flag_bits & 1:
            raise InputError(f"{path} is protected by a password")
        if (name := PurePosixPath(*stored.parts)) in files:
            raise InputError(f"{path} holds {name} twice")
        files[name] = member
    return files
