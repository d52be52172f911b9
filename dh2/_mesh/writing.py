"""Write a mesh, and values on it, as VTK's XML."""

import base64
import zlib
from collections.abc import Mapping
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from dh2._arrays import Array
from dh2._mesh.formats.vtk_cells import PART_PREFIX
from dh2._mesh.mesh import Mesh
from dh2._mesh.nodes import node_places
from dh2._mesh.parts import Parts

# VTK's types of cell, by dimension and order. Its Lagrange cells have their nodes in Gmsh's order.
_CELL_TYPES = {2: {1: 3, 2: 21, 3: 68, 4: 68}, 3: {1: 5, 2: 22, 3: 69, 4: 69}}


def _array(name: str, values: Array) -> str:
    raw = np.ascontiguousarray(values, values.dtype.newbyteorder("<")).tobytes()
    packed = zlib.compress(raw, 1)
    text = base64.b64encode(np.array([1, len(raw), len(raw), len(packed)], "<u8").tobytes()) + base64.b64encode(packed)
    kind = {"f": "Float", "i": "Int", "u": "UInt"}[values.dtype.kind] + str(8 * values.itemsize)
    label = quoteattr("".join(letter if letter.isprintable() else " " for letter in name))
    width = f' NumberOfComponents="{values.shape[1]}"' if values.ndim == 2 else ""
    return f'<DataArray type="{kind}" Name={label}{width} format="binary">{text.decode()}</DataArray>\n'


def _section(name: str, arrays: Mapping[str, Array]) -> str:
    return f"<{name}>\n{''.join(_array(*each) for each in arrays.items())}</{name}>\n"


def write_vtu(
    path: Path,
    mesh: Mesh,
    at_nodes: Mapping[str, Array] | None = None,
    on_elements: Mapping[str, Array] | None = None,
) -> None:
    """Parts that the tags do not give get an array each, of ones and zeros, from which `read_mesh` takes them.

    The points are the mesh's nodes, of which the vertices come first (`nodes.Numbering`).
    """
    points, table = node_places(mesh.vertices, mesh.elements, mesh.nodes)
    count = len(mesh.elements)
    labels = {"tag": mesh.tags}
    if mesh.parts != Parts.of_tags(mesh.tags):
        for name, members in mesh.parts.items():
            labels[PART_PREFIX + name] = np.bincount(members, minlength=count).astype(np.uint8)
    cells = {
        "connectivity": table.ravel(),
        "offsets": table.shape[1] * np.arange(1, count + 1),
        "types": np.full(count, _CELL_TYPES[mesh.dimension][mesh.order], np.uint8),
    }
    path.write_text(
        '<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" '
        'header_type="UInt64" compressor="vtkZLibDataCompressor">\n<UnstructuredGrid>\n'
        f'<Piece NumberOfPoints="{len(points)}" NumberOfCells="{count}">\n'
        + _section("Points", {"Points": np.pad(points, ((0, 0), (0, 3 - mesh.dimension)))})
        + _section("Cells", cells)
        + _section("PointData", at_nodes or {})
        + _section("CellData", {**labels, **(on_elements or {})})
        + "</Piece>\n</UnstructuredGrid>\n</VTKFile>\n",
        "utf-8",
    )
