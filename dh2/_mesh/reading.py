"""Read a mesh file: parse it apart from this process, take its surface, and repair that."""

import mmap
import numbers
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from dh2._arrays import Array
from dh2._errors import InputError
from dh2._mesh.cells import Block, surface_of
from dh2._mesh.mesh import Mesh
from dh2._mesh.repair import repaired

FORMATS = {
    ".msh": "gmsh", ".stl": "stl", ".obj": "obj", ".ply": "ply", ".off": "off", ".vtk": "vtk", ".vtu": "vtu",
    ".nas": "nastran", ".bdf": "nastran", ".fem": "nastran", ".npz": "npz",
}  # fmt: skip
# Parsing takes about 20 MB a second, and compressed files unpack to many times their size.
_SECONDS, _BYTES_A_SECOND = 15, 500_000
_MEMORY, _MEMORY_A_BYTE, _MOST_MEMORY = 2 << 30, 40, 10 << 30


def read_mesh(path: str | os.PathLike[str], *, scale: float = 1.0) -> Mesh:
    """Read and repair a mesh, and multiply its coordinates by `scale`. Its `report` says what was changed."""
    return parse_mesh(Path(path).read_bytes(), Path(path).name, scale)


def parse_mesh(data: bytes | mmap.mmap, name: str, scale: float, most_elements: int | None = None) -> Mesh:
    """Of `name`, only the extension is used."""
    if not isinstance(scale, numbers.Real) or not 1e-30 <= scale <= 1e30:
        raise InputError(f"The scale must be a positive number, such as 0.001 for millimetres, not {scale!r:.60}.")
    form = FORMATS.get("." + name.rpartition(".")[2].strip().lower())
    if form is None:
        raise InputError(f"The file name {name!r:.80} has no known extension. The formats are {', '.join(FORMATS)}.")
    try:
        points, blocks = _parse(data, form)
        surface = surface_of(points, blocks, most_elements)
        return repaired(surface, float(scale))
    except InputError as error:
        raise InputError(f"Cannot read {name!r:.80} as {form}: {str(error).rstrip('.')}.") from None


def _parse(data: bytes | mmap.mmap, form: str) -> tuple[Array, list[Block]]:
    if len(data) < 4096 and not data[:].strip():
        raise InputError("the file is empty")
    seconds, memory = _SECONDS + len(data) // _BYTES_A_SECOND, min(_MEMORY + _MEMORY_A_BYTE * len(data), _MOST_MEMORY)
    serial = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")  # each thread reserves memory
    with tempfile.TemporaryDirectory(prefix="dh2-") as name:
        folder = Path(name)
        (folder / "given").write_bytes(data)
        command = [
            sys.executable,
            "-P",
            str(Path(__file__).with_name("parser.py")),
            name,
            form,
            str(memory),
            str(seconds),
        ]
        try:
            ended = subprocess.run(
                command,
                env=os.environ | serial,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=3 * seconds,
                check=False,
            )
        except subprocess.TimeoutExpired:
            raise InputError("parsing did not end, so the file is malformed") from None
        if (folder / "error").exists():
            raise InputError((folder / "error").read_text("utf-8"))
        if ended.returncode:
            last = ended.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200]
            raise InputError(f"the parser gave up ({last or 'out of time or memory'}), so the file may be malformed")
        with np.load(folder / "cells.npz") as file:
            keys = [key.split(" ", 1) for key in file if key[0].isdigit()]
            return file["points"], [
                Block(kind, file[f"{number} {kind}"], file[f"tags {number}"]) for number, kind in keys
            ]
