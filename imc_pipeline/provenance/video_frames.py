"""Where a video's frames are kept, so that every command can take the video for their folder."""

from pathlib import Path

from imc_pipeline.engine.atomic import new_output
from imc_pipeline.engine.digests import file_digest
from imc_pipeline.errors import InputError
from imc_pipeline.photos.formats import is_video
from imc_pipeline.provenance.made_from import RECORD_NAME, read_record, write_record

DATASET = "video"
_RECORD = f"frames-{RECORD_NAME}"


def photos_of(data: Path | str, results: Path | str) -> Path:
    """`data` itself, unless it is a video: then its frames are in `results/video/<its name>/`."""
    if not is_video(video := Path(data)):
        return video
    if Path(results).is_file():
        raise InputError(
            f"a video's frames are kept with its results, so {results} must be a folder"
        )
    folder, inputs = Path(results, DATASET, video.stem), {"video": file_digest(video)}
    record = read_record(folder / _RECORD)
    if record and record.inputs != inputs:
        raise InputError(
            f"{folder} was made from another video than {video}: choose another output"
        )
    # Frames that the user has removed stay away.
    if not (record and any(folder.glob("images/*"))):
        from imc_pipeline.photos.video import write_frames

        with new_output(folder / "images", ["images"]) as new:
            write_frames(video, new / "images")
            write_record(new, _RECORD, inputs, {})
    return folder
