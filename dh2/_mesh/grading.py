"""Remesh a surface, fine round some points and coarse far from them, with Mmg."""

import importlib

import numpy as np

from dh2._arrays import Array, first_equal, lengths_of, unique_rows
from dh2._errors import InputError
from dh2._mesh.mesh import Mesh
from dh2._mesh.parts import Parts

_FINE_WITHIN = 0.015  # metres of a point, as a concha is
_GROWTH = 0.06  # of the edges, with the distance beyond that
_OFF_THE_SURFACE = 0.25  # of the finest edge: how far the new surface may stray, which keeps a pinna's folds
_SHARE_OF_LONGEST = 0.72  # Mmg's edges reach √2 times the size that it is given
_SHARP = 70  # degrees; a scan's noise bends less


def graded(mesh: Mesh, points: Array, finest: float, coarsest: float) -> Mesh:
    """With flat triangles, and the same parts."""
    try:
        mmgpy = importlib.import_module("mmgpy")
    except ImportError:
        raise InputError("`hrtf.grade` needs Mmg, which is not installed: pip install 'dh2[remesh]'.") from None
    used, cells = np.unique(first_equal(mesh.vertices)[mesh.elements], return_inverse=True)
    vertices = mesh.vertices[used]
    largest = _SHARE_OF_LONGEST * coarsest
    distances = lengths_of(vertices[:, None] - points).min(axis=1)
    sizes = np.minimum(finest + _GROWTH * np.maximum(distances - _FINE_WITHIN, 0), largest)

    memberships, label = _labels(mesh)
    surface = mmgpy.MmgMeshS(vertices, cells.reshape(-1, 3).astype(np.int32))
    surface.set_triangles(cells.reshape(-1, 3).astype(np.int32), label)
    surface.set_field("metric", sizes[:, None])
    try:
        surface.remesh(
            hmin=min(finest, largest) / 2, hmax=largest, hausd=_OFF_THE_SURFACE * finest, ar=_SHARP, verbose=-1
        )
    except RuntimeError as error:
        raise InputError(
            f"`hrtf.grade` could not remesh the head: {error!s:.200}. `dh2 mesh` reports its faults."
        ) from None

    triangles, label = surface.get_triangles_with_refs()
    element, part = np.nonzero(memberships[label])
    new = Mesh(surface.get_vertices(), triangles.astype(np.int64))
    return new._with_parts(new.tags, Parts.of_pairs(list(mesh.parts), part, element), {})


def _labels(mesh: Mesh) -> tuple[Array, Array]:
    """(labels, parts) which parts each label stands for; and each element's."""
    member = np.zeros((len(mesh.elements), len(mesh.parts) + 1), np.int64)
    member[mesh.parts.members, np.repeat(np.arange(len(mesh.parts)), np.diff(mesh.parts.starts))] = 1
    distinct, label = unique_rows(member)
    return distinct[:, :-1], label
