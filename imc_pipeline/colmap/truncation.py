"""Noticing a truncated binary model, from which COLMAP's own reader may never return."""

from pathlib import Path

from imc_pipeline.errors import InputError

_COUNT = 8
_RECORDS = {"frames.bin": (64, 4, 16), "images.bin": (64, 8, 24), "points3D.bin": (43, 8, 8)}
"""The bytes of a record's start, of the count of its items, and of each item. An image's name
comes before that count."""


def check_whole(folder: Path) -> None:
    for name, (start, count, item) in _RECORDS.items():
        if not (folder / name).is_file():
            continue
        content, at = (folder / name).read_bytes(), _COUNT
        left = int.from_bytes(content[:at], "little")
        while left and at < len(content):
            at += start
            if name == "images.bin":
                at = content.find(0, at) + 1 or len(content)
            at += count + item * int.from_bytes(content[at : at + count], "little")
            left -= 1
        if left or at > len(content):
            raise InputError(f"cannot read the COLMAP model in {folder}: {name} is truncated")
