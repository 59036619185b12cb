"""Keeping the folders of the user's machine, which may name the user, out of what is shared."""

import re
from typing import Any

_FOLDERS = re.compile(
    r"""
    (?<![^\s'"(=]) (?:[A-Za-z]:|\\)? [/\\] (?!\s)  # A root, at the start of a word.
    (?:                                           # Folders, whose names may hold spaces. They end
        (?: (?! :\s | \.[A-Za-z]{2,4}\s | \s['"(]?[/\\] )  # at a colon, a file or another root.
            [^/\\\n]
        )+ [/\\]
    )+
    """,
    re.VERBOSE,
)


def without_paths(value: Any) -> Any:
    """A text, or JSON values that hold texts, with each absolute path cut to its last name."""
    if isinstance(value, dict):
        return {key: without_paths(own) for key, own in value.items()}
    if isinstance(value, list):
        return [without_paths(own) for own in value]
    return _FOLDERS.sub("", value) if isinstance(value, str) else value
