"""STEP, IGES and BREP, whose faces Gmsh meshes in curved triangles. Their numbers are tags, and their names parts."""

import importlib.util
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from dh2._errors import InputError
from dh2._mesh.formats import gmsh, step
from dh2._mesh.formats.content import Content
from dh2._mesh.formats.source import Source
from dh2._mesh.parts import Parts

FORMATS = ("step", "iges", "brep")

_PROGRAM = Path(__file__).parents[1] / "gmsh_process.py"
_MOST_ELEMENTS = 5_000_000
_LIBRARIES = "libglu1-mesa, libxcursor1, libxft2 and libxinerama1"
_BEGINNINGS = {"step": rb"ISO-10303-21", "iges": rb"(?m)^.{72}[SG][ 0]{6}1", "brep": rb"CASCADE Topology"}


class _Unit(NamedTuple):
    name: str | None
    millimetres: float  # to which Gmsh converts


_UNITS = {
    "": _Unit("meter", 1e3),
    "KILO": _Unit("kilometer", 1e6),
    "DECI": _Unit("decimeter", 100),
    "CENTI": _Unit("centimeter", 10),
    "MILLI": _Unit("millimeter", 1),
    "MICRO": _Unit("micron", 1e-3),
    "INCH": _Unit("inch", 25.4),
    "FOOT": _Unit("foot", 304.8),
    "MIL": _Unit("mil", 0.0254),
}
_UNSTATED = _Unit(None, 1)
_IGES_UNITS = {1: "INCH", 2: "MILLI", 4: "FOOT", 6: "", 7: "KILO", 8: "MIL", 9: "MICRO", 10: "CENTI"}
_IGES_UNIT_FIELD = 13


def read(source: Source, form: str, max_edge: float, most_elements: int | None) -> Content:
    """`max_edge`, like the result, is in the file's own numbers."""
    if not re.search(_BEGINNINGS[form], source.data[:4096]):
        raise InputError("it does not begin as that format does")
    if not importlib.util.find_spec("gmsh"):
        raise InputError("CAD files are meshed by Gmsh, which is not installed. Get it with: pip install 'dh2[cad]'")
    unit = _unit_of(source.data, form)
    of_step = step.FaceNames(source.data if form == "step" else b"")
    files = [source.data, *of_step.copies()]
    content = gmsh.read(Source(_meshed(files, form, max_edge * unit.millimetres, most_elements or _MOST_ELEMENTS)))
    content.points = content.points / unit.millimetres
    content.units = unit.name

    named = []
    numbered = []
    for group, places in content.parts.items():
        face, copies, label = group.split(":", 2)
        numbered.append((face, places))
        if name := (of_step.names[int(copies)] if int(copies) < len(of_step.names) else "") or label:
            named.append((name, places))
    content.parts = Parts.of(named or numbered)
    return content


def _meshed(files: list[bytes], form: str, max_edge: float, most_elements: int) -> bytes:
    """They are written to a folder of their own, so that nothing lies beside them to which they could refer."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{number}.{form}") for number in range(len(files))]
        for path, data in zip(paths, files, strict=True):
            path.write_bytes(data)
        made = Path(folder, "made.msh")
        arguments = [sys.executable, "-P", _PROGRAM, made, repr(max_edge), most_elements, *paths]
        ended = subprocess.run(list(map(str, arguments)), capture_output=True, stdin=subprocess.DEVNULL, check=False)
        if ended.returncode or not made.exists():
            raise InputError(_complaint(ended.stderr.decode(errors="replace").replace(str(paths[0]), "it")))
        return made.read_bytes()


def _complaint(errors: str) -> str:
    last = errors.strip().rpartition("\n")[2][:300]
    if last.startswith("OSError") and ".so" in last:
        return f"Gmsh lacks a system library ({last}). On Debian, install {_LIBRARIES}"
    if last.startswith("Exception: "):
        return f"Gmsh says: {last.removeprefix('Exception: ')}. It may be damaged or truncated"
    return last or "Gmsh crashed on it"


def _unit_of(data: bytes, form: str) -> _Unit:
    if form == "brep":
        return _UNSTATED
    name = step.unit_of(data) if form == "step" else _iges_unit(data)
    if name is None:
        return _UNSTATED
    if name not in _UNITS:
        raise InputError(f"its unit of length, {name.lower()!r:.30}, is not known. Export it in millimetres")
    return _UNITS[name]


def _iges_unit(data: bytes) -> str:
    """A field of the global section. Text stands there as its length, an H, and its letters."""
    text = b"".join(line[:72] for line in data[:20_000].splitlines() if line[72:73] == b"G")
    at = 0
    for _ in range(_IGES_UNIT_FIELD):
        if length := re.match(rb"\s*(\d{1,4})H", text[at:]):
            at += length.end() + int(length[1])
        at = text.find(b",", at) + 1
    flag = re.match(rb"\s*(\d{1,2})", text[at:])
    return _IGES_UNITS.get(int(flag[1]) if flag else 1, "unnamed")
