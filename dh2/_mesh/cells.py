"""From a file's cells of all kinds to triangles, or to segments."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, unique_rows
from dh2._errors import InputError
from dh2._mesh.mesh import index_table, point_table

_FACES: dict[str, list[tuple[int, ...]]] = {
    "tetra": [(0, 2, 1), (0, 1, 3), (1, 2, 3), (0, 3, 2)],
    "pyramid": [(0, 3, 2, 1), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
    "wedge": [(0, 2, 1), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    "hexahedron": [(0, 3, 2, 1), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)],
}
_CORNERS = {"vertex": 1, "line": 2, "triangle": 3, "quad": 4, "tetra": 4, "pyramid": 5, "wedge": 6, "hexahedron": 8}
_MOST_CORNERS = 1000
_CELLS_AN_ELEMENT = 4  # a volume mesh may have this many times the limit on elements


class Block(NamedTuple):
    kind: str
    cells: Array  # (cells, nodes)
    tags: Array


@dataclass(frozen=True)
class Surface:
    points: Array
    elements: Array
    tags: Array
    counts: dict[str, int]  # of what was done, for the report


def surface_of(points: Array, blocks: list[Block], most_elements: int | None) -> Surface:
    blocks = [block for block in blocks if block.cells.size]
    if not blocks:
        raise InputError("it has no elements, so it is truncated, or a header or a point cloud alone")
    points = point_table(points, "vertices", "Vertex")
    linear = [_corners_of(block, len(points)) for block in blocks]
    faces, solids, lines = (
        [block for block in linear if block.kind in kinds]
        for kinds in (("triangle", "quad", "polygon"), _FACES, ("line",))
    )
    used = faces + solids or lines
    if not used:
        raise InputError("it has points alone, with no surface or curve")
    _limit(_count(used), most_elements and _CELLS_AN_ELEMENT * most_elements)
    counts = {
        "ignored_cells": _count(linear) - _count(used),
        "volume_cells": _count(solids),
        "second_order_cells": _count(
            [new for new, old in zip(linear, blocks, strict=True) if new.cells.shape != old.cells.shape]
        ),
    }
    if used is lines:
        points, parts = _in_plane(points, lines), lines
    else:
        points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
        faces = _with_boundary(faces, solids) if solids else faces
        counts["split_polygons"] = _count([block for block in faces if block.cells.shape[1] > 3])
        parts = [_triangulated(points, block) for block in faces]
    _limit(_count(parts), most_elements)
    return Surface(
        points, np.concatenate([part.cells for part in parts]), np.concatenate([part.tags for part in parts]), counts
    )


def _count(blocks: list[Block]) -> int:
    return sum(len(block.cells) for block in blocks)


def _limit(count: int, most: int | None) -> None:
    if most and count > most:
        raise InputError(f"it has {count} elements, and the limit is {most}")


def _corners_of(block: Block, points: int) -> Block:
    kind = re.sub(r"\d+$", "", block.kind)
    if kind not in _CORNERS and kind != "polygon":
        raise InputError(f"cells of the kind {block.kind} are not supported. Export triangles, quads or tetrahedra")
    if block.cells.ndim != 2 or not _CORNERS.get(kind, 3) <= block.cells.shape[1] <= _MOST_CORNERS:
        raise InputError(f"its {kind} cells have the shape {block.cells.shape}, with too few or too many corners")
    if block.tags.shape != (len(block.cells),) or block.tags.dtype.kind not in "iu":
        raise InputError("its tags are not one whole number an element")
    return Block(
        kind, index_table(block.cells[:, : _CORNERS.get(kind)], points, "element"), block.tags.astype(np.int64)
    )


def _in_plane(points: Array, lines: list[Block]) -> Array:
    used = points[np.concatenate([block.cells.ravel() for block in lines])]
    if points.shape[1] == 3 and np.ptp(used[:, 2]) > 1e-9 * np.ptp(used, axis=0).max():
        raise InputError(
            "it has lines but no surface, and they do not lie in a plane z = constant, "
            "as a 2D curve must. Mesh the surfaces too"
        )
    return points[:, :2]


def _with_boundary(faces: list[Block], solids: list[Block]) -> list[Block]:
    """The listed faces but for those inside the solids, then the rest of the solids' boundary."""
    sides = [Block("polygon", block.cells[:, face], block.tags) for block in solids for face in _FACES[block.kind]]
    kept = [block for block in faces if block.cells.shape[1] > 4]
    for corners in (3, 4):
        listed, own = ([block for block in group if block.cells.shape[1] == corners] for group in (faces, sides))
        if listed or own:
            cells, tags = (
                np.concatenate([block.cells for block in listed + own]),
                np.concatenate([block.tags for block in listed + own]),
            )
            face, is_listed = unique_rows(np.sort(cells, axis=1))[1], np.arange(len(cells)) < _count(listed)
            in_solids, in_list = (np.bincount(face, each)[face] for each in (~is_listed, is_listed))
            chosen = np.where(is_listed, in_solids < 2, (in_solids == 1) & (in_list == 0))
            kept.append(Block("polygon", cells[chosen], tags[chosen]))
    return kept


def _triangulated(points: Array, block: Block) -> Block:
    """Fans, each from the corner that makes its smallest triangle largest, so that none folds over."""
    count, corners = block.cells.shape
    if corners == 3 or count == 0:
        return Block("triangle", block.cells[:, :3], block.tags)
    x = points[block.cells] - points[block.cells[:, :1]]
    following = np.roll(x, -1, axis=1)
    normal = np.cross(x, following).sum(axis=1)
    smallest = np.empty((corners, count))
    for apex in range(corners):
        areas = np.einsum("pci,pi->pc", np.cross(x - x[:, apex, None], following - x[:, apex, None]), normal)
        smallest[apex] = np.delete(areas, [apex - 1, apex], axis=1).min(axis=1)
    best = smallest.max(axis=0)
    folded = np.flatnonzero(best < -1e-9 * (normal**2).sum(axis=1))
    if len(folded):
        raise InputError(
            f"the face with vertices {block.cells[folded[0]].tolist()[:12]} "
            "is too far from convex to split. Export triangles"
        )
    first = (smallest >= best - 1e-9 * np.abs(best)).argmax(axis=0)
    fan = np.column_stack([np.zeros(corners - 2, np.int64), np.arange(1, corners - 1), np.arange(2, corners)])
    triangles = np.take_along_axis(block.cells, (first[:, None] + fan.ravel()) % corners, axis=1)
    return Block("triangle", triangles.reshape(-1, 3), np.repeat(block.tags, corners - 2))
