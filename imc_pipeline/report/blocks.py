"""What a page is made of. `page.html` has a macro for each kind of block, under its `kind`."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from imc_pipeline.provenance.sharing import without_paths
from imc_pipeline.report.tables import Cells

PICTURE_HEIGHT = 300


@dataclass(frozen=True)
class Text:
    content: str
    style: str = "text"
    """Or "heading", "conclusion", "note" or "warning"."""
    kind: ClassVar = "text"

    def __post_init__(self) -> None:
        # A page is made to be shared, and a text may quote an error.
        object.__setattr__(self, "content", without_paths(self.content))


@dataclass(frozen=True)
class Table:
    """A short table whose first two columns hold names. An empty first cell continues a group."""

    cells: Cells
    kind: ClassVar = "table"


@dataclass(frozen=True)
class SortableTable:
    """A table of any length, which the browser builds, sorts and filters."""

    header: list[str]
    rows: list[list[Any]]
    """Text, numbers and None, which stands for a value that is unknown."""
    decimals: dict[str, int]
    """For the columns whose numbers are not whole."""
    kind: ClassVar = "sortable"


@dataclass(frozen=True)
class Picture:
    caption: str
    content: bytes
    """A PNG or a JPEG."""
    kind: ClassVar = "picture"

    @property
    def source(self) -> str:
        image_type = "png" if self.content.startswith(b"\x89PNG") else "jpeg"
        return f"data:image/{image_type};base64,{base64.b64encode(self.content).decode()}"


@dataclass(frozen=True)
class Viewer:
    """Cameras and points in 3D, as `space.py` gives them."""

    caption: str
    space: dict[str, list]
    kind: ClassVar = "viewer"


@dataclass(frozen=True)
class Gallery:
    """Figures side by side, as far as the window is wide enough."""

    figures: Sequence[Picture | Viewer]
    kind: ClassVar = "gallery"


@dataclass(frozen=True)
class Thumbnails:
    pictures: Sequence[Picture]
    kind: ClassVar = "thumbnails"


@dataclass(frozen=True)
class Graph:
    """Photos and their pairs, drawn as an SVG. Styles are classes of `style.css`."""

    caption: str
    size: tuple[int, int]
    nodes: list[tuple[int, int, str, str]]
    """The position, style and label of each."""
    edges: list[tuple[int, int, str, str]]
    """The two nodes, style and label of each."""
    key: list[tuple[str, str]]
    """Each style that occurs, with its meaning."""
    kind: ClassVar = "graph"


@dataclass(frozen=True)
class Section:
    """Blocks that fold away under a title."""

    title: str
    blocks: Sequence["Block"]
    is_open: bool = False
    kind: ClassVar = "section"


Block = Text | Table | SortableTable | Picture | Gallery | Thumbnails | Viewer | Graph | Section
