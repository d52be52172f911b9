"""Read a mesh file: parse it, take its surface, and repair that."""

import functools
import math
import numbers
import os
from collections.abc import Callable
from pathlib import Path

import numpy as np

from dh2._errors import InputError
from dh2._mesh.cells import surface_of
from dh2._mesh.formats import (
    abaqus,
    cad,
    comsol,
    gltf,
    gmsh,
    ideas,
    medit,
    nastran,
    npz,
    numcalc,
    obj,
    off,
    ply,
    stl,
    three_mf,
    vtk_legacy,
    vtk_xml,
)
from dh2._mesh.formats.content import Content
from dh2._mesh.formats.source import Source, file_bytes, signature_of
from dh2._mesh.mesh import Mesh, checked_max_edge
from dh2._mesh.repair import repaired

_READERS: dict[str, Callable[[Source], Content]] = {
    "gmsh": gmsh.read, "stl": stl.read, "obj": obj.read, "ply": ply.read, "off": off.read, "vtk": vtk_legacy.read,
    "vtu": vtk_xml.read, "vtp": vtk_xml.read, "nastran": nastran.read, "npz": npz.read, "unv": ideas.read,
    "abaqus": abaqus.read, "comsol": comsol.read, "3mf": three_mf.read, "glb": gltf.read, "medit": medit.read,
    "mesh2hrtf": numcalc.read,
}  # fmt: skip
FORMATS = {
    ".msh": "gmsh", ".stl": "stl", ".obj": "obj", ".ply": "ply", ".off": "off", ".vtk": "vtk", ".vtu": "vtu",
    ".vtp": "vtp", ".nas": "nastran", ".bdf": "nastran", ".fem": "nastran", ".dat": "nastran", ".unv": "unv",
    ".inp": "abaqus", ".mphtxt": "comsol", ".3mf": "3mf", ".glb": "glb", ".mesh": "medit", ".npz": "npz",
    ".step": "step", ".stp": "step", ".iges": "iges", ".igs": "iges", ".brep": "brep", ".brp": "brep",
}  # fmt: skip


def read_mesh(path: str | os.PathLike[str], *, scale: float = 1.0, max_edge: float | None = None) -> Mesh:
    """Read a mesh file, take its surface, and repair that. A CAD file is meshed first, which needs the extra `cad`.

    Parameters
    ----------
    path : str or path
        Its extension gives the format. It may also be a Mesh2HRTF folder.
    scale : float
        What the file's own numbers are multiplied by: 0.001 for millimetres.
    max_edge : float, optional
        The longest edge allowed, after scaling. A CAD file is meshed to suit it, and any other is refined.

    Returns
    -------
    Mesh
        Its `report` says what was found and changed. It is curved if the file's elements are.

    Raises
    ------
    InputError
        If the file is of no known format, or damaged. The message says where.
    OSError
        If it cannot be opened.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("square.obj").write_text("v 0 0 0\\nv 20 0 0\\nv 20 20 0\\nv 0 20 0\\ng lid\\nf 1 2 3 4\\n")
    >>> mesh = dh2.read_mesh("square.obj", scale=0.001)
    >>> mesh, list(mesh.parts), mesh.report["closed"]
    (<Mesh of 4 vertices and 2 triangles>, ['lid'], False)
    """
    file = numcalc.nodes_file(Path(path)) if Path(path).is_dir() else Path(path)
    return parse_mesh(file, file.name, scale, max_edge=max_edge)


def format_of(name: str) -> str:
    plain = name.strip().lower().removesuffix(".gz")
    form = "mesh2hrtf" if Path(plain).name in numcalc.NAMES else FORMATS.get("." + plain.rpartition(".")[2])
    if form is None:
        raise InputError(
            f"The file name {name!r:.80} has no known extension. "
            f"The formats are {', '.join(FORMATS)}, each with .gz or without, and a Mesh2HRTF folder."
        )
    return form


def is_cad(name: str) -> bool:
    return FORMATS.get(Path(name.lower().removesuffix(".gz")).suffix) in cad.FORMATS


def parse_mesh(
    given: bytes | Path, name: str, scale: float, most_elements: int | None = None, max_edge: float | None = None
) -> Mesh:
    """Of `name`, only the extension is used. Bytes, unlike a path, never lead to another file."""
    if not isinstance(scale, numbers.Real) or not 1e-30 <= scale <= 1e30:
        raise InputError(f"The scale must be a positive number, such as 0.001 for millimetres, not {scale!r:.60}.")
    max_edge = math.inf if max_edge is None else checked_max_edge(max_edge)
    form = format_of(name)
    reader = _READERS.get(form) or functools.partial(
        cad.read, form=form, max_edge=max_edge / scale, most_elements=most_elements
    )
    try:
        with np.errstate(all="ignore"):
            source = Source(given) if isinstance(given, bytes) else Source(file_bytes(given), given)
            mesh = repaired(surface_of(_content(source, form, reader), most_elements), float(scale))
    except InputError as error:
        raise InputError(f"Cannot read {name!r:.80} as {form}: {str(error).rstrip('.')}.") from error.__cause__
    mesh = mesh.refined(max_edge)
    if most_elements and len(mesh.elements) > most_elements:
        raise InputError(f"That max_edge makes {len(mesh.elements)} elements, and the limit is {most_elements}.")
    return mesh


def _content(source: Source, form: str, reader: Callable[[Source], Content]) -> Content:
    if not source.data or source.data.isspace():
        raise InputError("the file is empty")
    try:
        content = reader(source)
        if any(len(block.corners) for block in content.blocks) or signature_of(source.data) in (None, form):
            return content
        problem = InputError()
    except InputError as error:
        problem = error
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        problem = InputError("its structure is not that of the format, so it is damaged or truncated")
        problem.__cause__ = error
    found = signature_of(source.data)
    if found not in (None, form, {"vtp": "vtu"}.get(form)):
        raise InputError(f"its content looks like the format {found}, so check its extension")
    raise problem
