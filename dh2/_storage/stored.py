"""Meshes, requests and Plans in files.

The mesh and the request are the user's data: they come first, and every release reads them. The Plan
is a cache, which is built again if it is damaged or of another layout.
"""

from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dh2._arrays import Array
from dh2._build.pipeline import Built
from dh2._build.request import Request
from dh2._distributed.halo import Halo, Halos
from dh2._errors import InputError
from dh2._mesh.mesh import Mesh
from dh2._mesh.parts import Parts
from dh2._plan.stages import Clear, Exchange, Panels, Plan, Products, Routes, Shapes, Sums
from dh2._storage import container
from dh2._storage.container import DamagedFileError, Reader

# Raise it whenever an older release would misread a stored Plan. The engines run all layouts: 2 added narrow panels.
PLAN_LAYOUT = 2
_CURVED_FORMAT = 2  # of the container, for a mesh with nodes: an older release would take it for flat
_PLAN_TYPES = {
    part.__name__: part for part in (Plan, Clear, Products, Panels, Sums, Shapes, Exchange, Routes, Halo, Halos)
}


class _Flattener:
    """Turns a Plan into JSON and a list of arrays, in which one that is shared stands once."""

    def __init__(self, arrays: list[Array]) -> None:
        self._arrays = arrays
        self._numbers: dict[int, int] = {}  # by an array's identity

    def __call__(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            if id(value) not in self._numbers:
                self._numbers[id(value)] = len(self._arrays)
                self._arrays.append(value)
            return {"array": self._numbers[id(value)]}
        if is_dataclass(value) or isinstance(value, Shapes):
            members = [getattr(value, field.name) for field in fields(value)] if is_dataclass(value) else value
            return {type(value).__name__: [self(member) for member in members]}
        if isinstance(value, tuple):
            return [self(item) for item in value]
        return value.item() if isinstance(value, np.generic) else value


def _restore(value: Any, reader: Reader, arrays: dict[int, Array]) -> Any:
    if isinstance(value, list):
        return tuple(_restore(item, reader, arrays) for item in value)
    if not isinstance(value, dict):
        return value
    [(kind, members)] = value.items()
    if kind != "array":
        return _PLAN_TYPES[kind](*_restore(members, reader, arrays))
    if members not in arrays:
        arrays[members] = reader.array(members)
    return arrays[members]


def write_mesh(path: Path, mesh: Mesh, content: dict[str, Any], arrays: list[Array] | None = None) -> None:
    version = 1 if mesh.order == 1 else _CURVED_FORMAT
    container.write(path, mesh_content(mesh) | content, arrays or mesh_arrays(mesh), version)


def mesh_content(mesh: Mesh) -> dict[str, Any]:
    return {"report": mesh.report, "parts": list(mesh.parts)} | ({"order": mesh.order} if mesh.order > 1 else {})


def mesh_arrays(mesh: Mesh) -> list[Array]:
    arrays = [mesh.vertices, mesh.elements, mesh.tags, mesh.parts.starts, mesh.parts.members]
    return arrays if mesh.order == 1 else [*arrays, mesh.nodes]


def write_request(path: Path, mesh: Mesh, request: Request, **notes: Any) -> None:
    write_mesh(path, mesh, {"request": request.as_json(), **notes})


def figures_of(built: Built) -> dict[str, Any]:
    return {"error_estimate": built.error_estimate, "build_seconds": built.build_seconds, "warnings": built.warnings}


def write_built(path: Path, built: Built, **notes: Any) -> None:
    arrays = mesh_arrays(built.mesh)
    plan = {"layout": PLAN_LAYOUT, "parts": _Flattener(arrays)(built.plan), **figures_of(built), **notes}
    write_mesh(path, built.mesh, {"request": built.request.as_json(), "plan": plan}, arrays)


def stored_mesh(reader: Reader) -> Mesh:
    """A file without the names of parts has those of its tags."""
    tags = reader.array(2)
    names = reader.content.get("parts")
    parts = Parts.of_tags(tags) if names is None else Parts(names, reader.array(3), reader.array(4))
    nodes = reader.array(5) if "order" in reader.content else None
    return Mesh._trusted(reader.array(0), reader.array(1), tags, parts, reader.content["report"], nodes)


def stored_request(reader: Reader) -> Request:
    if "request" not in reader.content:
        raise InputError("This dh2 file holds no operator. Give one that dh2.save wrote.")
    return Request.parse(**reader.content["request"])


def stored_figures(reader: Reader) -> dict[str, Any]:
    figures: dict[str, Any] = reader.content.get("plan", {})
    if figures.get("layout") not in range(1, PLAN_LAYOUT + 1):
        raise DamagedFileError("The file has no Plan of a layout that this release knows.")
    return figures


def stored_built(reader: Reader) -> Built:
    """Raises `DamagedFileError` if the Plan must be built again."""
    request = stored_request(reader)
    figures = stored_figures(reader)
    plan = _restore(figures["parts"], reader, {})
    return Built(
        stored_mesh(reader),
        request,
        plan,
        figures["error_estimate"],
        figures["build_seconds"],
        tuple(figures["warnings"]),
    )


def write_part(path: Path, plan: Plan, halos: Halos, token: str) -> None:
    """One rank's. The token tells the parts of one build from those of another."""
    arrays: list[Array] = []
    container.write(path, {"layout": PLAN_LAYOUT, "token": token, "parts": _Flattener(arrays)((plan, halos))}, arrays)


def stored_part(reader: Reader, token: str) -> tuple[Plan, Halos]:
    if (reader.content.get("layout"), reader.content.get("token")) != (PLAN_LAYOUT, token):
        raise DamagedFileError("A rank's part of the Plan is from another build.")
    plan, halos = _restore(reader.content["parts"], reader, {})
    return plan, halos
