"""The mesh of Mesh2HRTF and NumCalc: Nodes.txt and Elements.txt. Groups of elements are tags and parts."""

from pathlib import Path

import numpy as np

from dh2._arrays import Array, expand, starts_of
from dh2._errors import InputError
from dh2._mesh.formats.content import Content, polygons
from dh2._mesh.formats.numbering import numbered_nodes
from dh2._mesh.formats.source import Source, plain_text
from dh2._mesh.formats.words import Words, without_comments
from dh2._mesh.parts import Parts

NAMES = ("nodes.txt", "elements.txt")
_BESIDE_CORNERS = 4  # an element's number before them; its type, a property and its group after


def _named(folder: Path, name: str) -> Path | None:
    return next((path for path in sorted(folder.iterdir()) if path.name.lower() in (name, name + ".gz")), None)


def nodes_file(folder: Path) -> Path:
    """In the mesh's own folder, or in a project's."""
    inner = folder / "ObjectMeshes" / "Reference"
    found = _named(folder, NAMES[0]) or (inner.is_dir() and _named(inner, NAMES[0]))
    if not found:
        raise InputError(
            f"{str(folder)!r:.200} is a folder, and not one of Mesh2HRTF, with Nodes.txt and Elements.txt."
        )
    return found


def _records(source: Source, name: str) -> tuple[Words, Array]:
    """The lines after the first, which counts them."""
    path = source.path and _named(source.path.parent, name)
    data = (
        source.beside(path.name if path else name.capitalize())[0] if not path or path != source.path else source.data
    )
    words = Words(without_comments(plain_text(data), b"#"))
    if words.count(0) != len(words.first) - 1:
        raise InputError(
            f"{name.capitalize()} counts {words.count(0)} lines but has {len(words.first) - 1}, "
            "so it is truncated or damaged"
        )
    return words, np.arange(1, len(words.first))


def read(source: Source) -> Content:
    words, lines = _records(source, NAMES[0])
    words.need(lines, 4, "Node")
    points = words.reals(words.first[lines, None] + [1, 2, 3], "Node")
    nodes = numbered_nodes(words.integers(words.first[lines], "Node"), points)
    words, lines = _records(source, NAMES[1])
    words.need(lines, 3 + _BESIDE_CORNERS, "Element")
    sizes = words.counts[lines] - _BESIDE_CORNERS
    corners = nodes(words.integers(expand(words.first[lines] + 1, sizes)[0]))
    tags = words.integers(words.first[lines] + words.counts[lines] - 1, "Element")
    return Content(points, polygons(corners, starts_of(sizes)[:-1], sizes, lines - 1), tags, Parts.of_tags(tags))
