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
from dh2._mesh.parts import Parts

# VTK's types of cell
_LINE = 3
_TRIANGLE = 5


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
    at_vertices: Mapping[str, Array] | None = None,
    on_elements: Mapping[str, Array] | None = None,
) -> None:
    """Parts that the tags do not give get an array each, of ones and zeros, from which `read_mesh` takes them."""
    count = len(mesh.elements)
    labels = {"tag": mesh.tags}
    if mesh.parts != Parts.of_tags(mesh.tags):
        for name, members in mesh.parts.items():
            labels[PART_PREFIX + name] = np.bincount(members, minlength=count).astype(np.uint8)
    cells = {
        "connectivity": mesh.elements.ravel(),
        "offsets": mesh.dimension * np.arange(1, count + 1),
        "types": np.full(count, _TRIANGLE if mesh.dimension == 3 else _LINE, np.uint8),
    }
    path.write_text(
        '<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" '
        'header_type="UInt64" compressor="vtkZLibDataCompressor">\n<UnstructuredGrid>\n'
        f'<Piece NumberOfPoints="{len(mesh.vertices)}" NumberOfCells="{count}">\n'
        + _section("Points", {"Points": np.pad(mesh.vertices, ((0, 0), (0, 3 - mesh.dimension)))})
        + _section("Cells", cells)
        + _section("PointData", at_vertices or {})
        + _section("CellData", {**labels, **(on_elements or {})})
        + "</Piece>\n</UnstructuredGrid>\n</VTKFile>\n",
        "utf-8",
    )
