"""Mesh the faces of a CAD file with Gmsh. It is run as a program, since Gmsh has one global state and may crash.

    python gmsh_process.py MESH_FILE MAX_EDGE MOST_ELEMENTS CAD_FILE [COPY ...]

MAX_EDGE may be inf. A copy has some of the file's faces. Each face becomes a physical group called NUMBER:COPIES:LABEL,
where COPIES has a bit for each that it is in. What goes wrong is the last line of the standard error.
"""

import importlib
import sys
from typing import Any

import numpy as np

_ORDER = 3
_ROUND_A_CIRCLE = 12  # elements
_ACROSS_THE_BODY = 5
_FINEST = 300  # across the body, for the sake of curvature alone
_FIRST_SHARE = 0.75  # of the longest edge allowed: Gmsh's sizes are those of a typical one
_ATTEMPTS = 4
_TRIANGLE = 2
_NAMELESS = ("", "NONE", "Shapes")


def _longest_edge(gmsh: Any) -> float:
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    points = np.zeros((int(tags.max()) + 1, 3))
    points[tags] = coordinates.reshape(-1, 3)
    corners = points[gmsh.model.mesh.getElementsByType(_TRIANGLE)[1].reshape(-1, 3)]
    return float(np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(initial=0))


def _name_of(gmsh: Any, face: int) -> str:
    """Gmsh gives the path through the assembly, which ends with the face's own name."""
    name = str(gmsh.model.getEntityName(2, face)).rpartition("/")[2].strip().replace('"', "'")
    return "" if name in _NAMELESS or name.startswith("Open CASCADE") else name


def _mesh(gmsh: Any, faces: list[int], max_edge: float, most_elements: float) -> None:
    low, high = np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3))
    extent = float(np.linalg.norm(high - low))
    size = min(_FIRST_SHARE * max_edge, extent / _ACROSS_THE_BODY)
    expected = 2.3 * sum(gmsh.model.occ.getMass(2, face) for face in faces) / size**2
    if expected > most_elements:
        sys.exit(f"that max_edge would make about {expected:.2g} elements, and the limit is {most_elements:.0f}")

    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", _ROUND_A_CIRCLE)
    for _ in range(_ATTEMPTS):
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        gmsh.option.setNumber("Mesh.MeshSizeMin", min(extent / _FINEST, size / 2))
        gmsh.model.mesh.clear()
        gmsh.model.mesh.generate(2)
        longest = _longest_edge(gmsh)
        if longest <= max_edge:
            break
        size *= 0.95 * max_edge / longest
    bare = [face for face in faces if not len(gmsh.model.mesh.getElementsByType(_TRIANGLE, face)[0])]
    if bare:
        place = ", ".join(f"{value:.4g}" for value in gmsh.model.occ.getCenterOfMass(2, bare[0]))
        sys.exit(f"Gmsh could not mesh {len(bare)} of its faces, first {bare[0]} near ({place}) in millimetres")
    gmsh.model.mesh.setOrder(_ORDER)


def _imported(gmsh: Any, cad_file: str) -> dict[int, list[float]]:
    """In place of the present model. Returns `_faces`."""
    gmsh.clear()
    gmsh.model.occ.importShapes(cad_file, highestDimOnly=False)
    return _faces(gmsh)


def _faces(gmsh: Any) -> dict[int, list[float]]:
    """By their numbers: what each is known by, which is its centre and the root of its area."""
    occ = gmsh.model.occ
    occ.synchronize()
    return {face: [*occ.getCenterOfMass(2, face), occ.getMass(2, face) ** 0.5] for _, face in occ.getEntities(2)}


def _most_like(faces: dict[int, list[float]], others: dict[int, list[float]]) -> list[int]:
    """For each of the others, the number of one of the faces."""
    numbers = list(faces)
    known = np.array(list(faces.values()))
    return [numbers[int(np.linalg.norm(known - each, axis=1).argmin())] for each in others.values()]


def _sew(gmsh: Any) -> None:
    """Join loose faces, as IGES has them, along their edges."""
    extent = float(np.ptp(np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3)), axis=0).max())
    gmsh.model.occ.healShapes(
        tolerance=1e-6 * extent, fixDegenerated=False, fixSmallEdges=False, fixSmallFaces=False, makeSolids=False
    )


def _main(mesh_file: str, max_edge: float, most_elements: float, cad_file: str, copies: list[str]) -> None:
    gmsh = importlib.import_module("gmsh")
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("General.NumThreads", 1)  # so that the mesh is the same on every run
    gmsh.option.setNumber("Geometry.OCCImportLabels", 1)
    gmsh.option.setNumber("Mesh.Binary", 1)

    of_copies = [_imported(gmsh, each) for each in copies]
    faces = _imported(gmsh, cad_file)
    if not faces:
        sys.exit("it has no faces")
    in_copies = [set(_most_like(faces, each)) for each in of_copies]
    bits = {face: sum(1 << bit for bit, members in enumerate(in_copies) if face in members) for face in faces}
    names = {face: f"{bits[face]}:{_name_of(gmsh, face)}" for face in faces}
    if not gmsh.model.getEntities(3) and len(faces) > 1:
        _sew(gmsh)
        sewn = _faces(gmsh)
        names = {face: names[before] for face, before in zip(sewn, _most_like(faces, sewn), strict=True)}

    _mesh(gmsh, list(names), max_edge, most_elements)
    for face, name in names.items():
        gmsh.model.addPhysicalGroup(2, [face], face, f"{face}:{name}")
    gmsh.write(mesh_file)


if __name__ == "__main__":
    _main(sys.argv[1], float(sys.argv[2]), float(sys.argv[3]), sys.argv[4], sys.argv[5:])
