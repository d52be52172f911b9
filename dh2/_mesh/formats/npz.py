"""NumPy's archive of arrays: `vertices`, `triangles` or `segments`, and perhaps `tags` and `nodes`."""

import io
import math
import tokenize

import numpy as np
from numpy.lib import format as npy

from dh2._arrays import Array
from dh2._errors import InputError
from dh2._mesh.formats.content import FACE, LINE, Block, Content
from dh2._mesh.formats.source import Archive, Source
from dh2._mesh.formats.words import raw
from dh2._mesh.parts import Parts
from dh2._mesh.tables import index_table


def _array(archive: Archive, name: str) -> Array:
    data = archive[f"{name}.npy"]
    file = io.BytesIO(data)
    try:
        header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, by_columns, dtype = header(file)
    except (ValueError, SyntaxError, tokenize.TokenError):
        raise InputError(f"the header of its array {name} is damaged") from None
    if dtype.kind not in "iuf":
        raise InputError(f"its array {name} must hold real numbers: pickled objects and text are not read")
    values = raw(data, file.tell(), math.prod(shape), dtype).reshape(shape, order="F" if by_columns else "C")
    return values.astype(dtype.newbyteorder("="))


def read(source: Source) -> Content:
    archive = Archive(source)
    names = [name for name in ("triangles", "segments") if f"{name}.npy" in archive.members]
    if "vertices.npy" not in archive.members or len(names) != 1:
        raise InputError("it needs the array vertices, and either triangles or segments")
    cells = _array(archive, names[0])
    is_curve = names == ["segments"]
    if cells.ndim != 2 or cells.shape[1] < (2 if is_curve else 3):
        raise InputError(f"its {names[0]} have the shape {cells.shape}, and need a row of corners each")
    tags = _array(archive, "tags") if "tags.npy" in archive.members else np.zeros(len(cells), np.int64)
    if tags.shape != (len(cells),) or tags.dtype.kind not in "iu":
        raise InputError("its tags are not one whole number an element")
    block = Block(LINE, cells[:, :2], np.arange(len(cells))) if is_curve else Block(FACE, cells, np.arange(len(cells)))
    points = _array(archive, "vertices")
    if "nodes.npy" in archive.members:
        points, block = _with_nodes(points, block, _array(archive, "nodes"))
    return Content(points, [block], tags.astype(np.int64), Parts.of_tags(tags))


def _with_nodes(points: Array, block: Block, nodes: Array) -> tuple[Array, Block]:
    """Those beyond the corners become points of their own."""
    count, corner_count = block.corners.shape
    if nodes.ndim != 3 or len(nodes) != count or nodes.shape[1] < corner_count or nodes.shape[2:] != points.shape[1:]:
        raise InputError(f"its nodes have the shape {nodes.shape}, and need one of (elements, points, coordinates)")
    if nodes.shape[1] == corner_count:
        return points, block
    index_table(block.corners, len(points), "element")
    added = nodes[:, corner_count:].reshape(-1, nodes.shape[2])
    others = len(points) + np.arange(len(added)).reshape(count, -1)
    return np.concatenate([points, added]), block._replace(others=others, sides_first=True)
