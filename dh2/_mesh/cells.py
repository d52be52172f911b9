"""From a file's cells of all kinds to triangles, or to segments."""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, first_equal, run_starts
from dh2._errors import InputError
from dh2._mesh.curvature import curvature_of
from dh2._mesh.formats.content import FACE, LINE, SIDES, Block, Content
from dh2._mesh.parts import Parts
from dh2._mesh.polygons import triangulated
from dh2._mesh.report import History
from dh2._mesh.tables import index_table, point_table
from dh2._mesh.topology import repeated

_MOST_CORNERS = 10_000
_MOST_SIDES = 6  # of a solid
_CELLS_AN_ELEMENT = 4  # a volume mesh may have this many times the limit on elements


@dataclass(frozen=True)
class Surface:
    points: Array
    elements: Array
    tags: Array
    parts: Parts
    history: History
    bulges: Array | None  # of curved elements


class _Faces(NamedTuple):
    """Of one number of corners."""

    corners: Array
    places: Array  # of the cells that they are, or are sides of
    ranks: Array  # their order in the mesh


class _Simplices(NamedTuple):
    """The triangles or segments of a file, with the labels of its cells."""

    points: Array
    groups: list[_Faces]
    pieces: list[Array]  # for each group, (faces, simplices of each, corners)
    tags: Array
    parts: Parts


def surface_of(content: Content, most_elements: int | None) -> Surface:
    """The faces and the boundary of the solids; or if there are none, the lines."""
    blocks = _blocks_with_cells(content)
    points = point_table(content.points, "vertices", "Vertex")
    faces = [block for block in blocks if block.kind == FACE]
    solids = [block for block in blocks if block.kind in SIDES]
    used = faces + solids or [block for block in blocks if block.kind == LINE]
    if not used:
        raise InputError("it has points alone, with no surface or curve")
    _limit(_count(used), most_elements and _CELLS_AN_ELEMENT * most_elements)

    if faces or solids:
        found = _triangles_of(content, points, faces, solids, most_elements)
    else:
        found = _segments_of(content, points, used)
    elements, places = _in_order(found)
    _limit(len(elements), most_elements)

    changes = {
        "ignored_cells": _count(blocks) - _count(used),
        "volume_cells": _count(solids),
        "split_polygons": sum(len(group.corners) for group in found.groups if group.corners.shape[1] > 3),
    }
    parts = found.parts.carried(places, np.arange(len(places)))
    bulges, notes = curvature_of(used, found.points, elements)
    return Surface(found.points, elements, found.tags[places], parts, _history(content, used, changes, notes), bulges)


def _blocks_with_cells(content: Content) -> list[Block]:
    blocks = [block for block in content.blocks if len(block.corners)]
    if blocks:
        return blocks
    if any(content.skipped.values()):
        raise InputError(
            f"it has only {_listed(content.skipped)}, which dh2 cannot read. Export triangles, quads or tetrahedra"
        )
    raise InputError("it has no elements, so it is truncated, or a header or a point cloud alone")


def _segments_of(content: Content, points: Array, lines: list[Block]) -> _Simplices:
    [group] = _joined(lines, len(points))
    return _Simplices(_in_plane(points, group.corners), [group], [group.corners[:, None]], content.tags, content.parts)


def _triangles_of(
    content: Content, points: Array, faces: list[Block], solids: list[Block], most_elements: int | None
) -> _Simplices:
    points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    groups = _joined(faces, len(points))
    tags = content.tags
    parts = content.parts
    if solids:
        if not content.volumes_are_parts:
            tags, parts = _without_leaks(tags, parts, groups)
        groups = _with_boundary(groups, solids, len(points), len(tags))
    if not groups:
        raise InputError("its solids have no boundary")
    _limit(sum(len(group.corners) * (group.corners.shape[1] - 2) for group in groups), most_elements)
    return _Simplices(points, groups, [triangulated(points, group.corners) for group in groups], tags, parts)


def _in_order(found: _Simplices) -> tuple[Array, Array]:
    """The elements by their faces' ranks, and the place of each one's cell."""
    elements = []
    places = []
    ranks = []
    for group, piece in zip(found.groups, found.pieces, strict=True):
        _, for_each_face, corner_count = piece.shape
        elements.append(piece.reshape(-1, corner_count))
        places.append(np.repeat(group.places, for_each_face))
        ranks.append(np.repeat(group.ranks, for_each_face))
    order = np.argsort(np.concatenate(ranks), kind="stable")
    return np.concatenate(elements)[order], np.concatenate(places)[order]


def _history(content: Content, used: list[Block], changes: dict[str, int], of_curvature: list[str]) -> History:
    notes = list(of_curvature)
    curved = [block for block in used if block.others is not None]
    skipped = sum(content.skipped.values())
    if skipped:
        notes.append(f"{_listed(content.skipped)} were skipped, which may leave holes in the surface.")
    changes |= {"second_order_cells": _count(curved), "skipped_cells": skipped}
    return History(changes, notes + content.notes, content.units)


def _listed(skipped: dict[str, int]) -> str:
    return ", ".join([f"{count} {what}" for what, count in skipped.items() if count][:8])


def _count(blocks: list[Block]) -> int:
    return sum(len(block.corners) for block in blocks)


def _limit(count: int, most: int | None) -> None:
    if most and count > most:
        raise InputError(f"it has {count} elements, and the limit is {most}")


def _joined(blocks: list[Block], points: int) -> list[_Faces]:
    alike = defaultdict(list)
    for block in blocks:
        if not (3 if block.kind == FACE else 2) <= block.corners.shape[1] <= _MOST_CORNERS:
            raise InputError(f"it has a face of {block.corners.shape[1]} corners, and 3 to {_MOST_CORNERS} are allowed")
        alike[block.corners.shape[1]].append(block)
    groups = []
    for group in alike.values():
        corners = np.concatenate([block.corners for block in group])
        places = np.concatenate([block.places for block in group])
        groups.append(_Faces(index_table(corners, points, "element"), places, places))
    return groups


def _in_plane(points: Array, lines: Array) -> Array:
    used = points[lines.ravel()]
    if points.shape[1] == 3 and np.ptp(used[:, 2]) > 1e-9 * np.ptp(used, axis=0).max():
        raise InputError(
            "it has lines but no surface, and they do not lie in a plane z = constant, "
            "as a 2D curve must. Mesh the surfaces too"
        )
    return points[:, :2]


def _without_leaks(tags: Array, parts: Parts, faces: list[_Faces]) -> tuple[Array, Parts]:
    """Volumes are numbered apart from surfaces. Their parts count only where no face has one."""
    is_face = np.zeros(len(tags), bool)
    for group in faces:
        is_face[group.places] = True
    own = parts.carried(np.flatnonzero(is_face), np.flatnonzero(is_face))
    return np.where(~is_face & np.isin(tags, tags[is_face]), 0, tags), own or parts


def _with_boundary(faces: list[_Faces], solids: list[Block], points: int, cells: int) -> list[_Faces]:
    """The listed faces but for those inside the solids, then the rest of the solids' boundary; triangles first."""
    sides = _sides_of(solids, points)
    kept = [group for group in faces if group.corners.shape[1] > 4]
    for width in (3, 4):
        listed = [group for group in faces if group.corners.shape[1] == width]
        of_solids = [group for group in sides if group.corners.shape[1] == width]
        if listed or of_solids:
            corners, places = _on_the_boundary(listed, of_solids)
            kept.append(_Faces(corners, places, np.full(len(places), cells + width)))
    return [group for group in kept if len(group.places)]


def _sides_of(solids: list[Block], points: int) -> list[_Faces]:
    """A repeated solid counts once."""
    sides = []
    for kind, shape in SIDES.items():
        blocks = [block for block in solids if block.kind == kind]
        for corners, places, _ in _joined(blocks, points):
            is_first = repeated(corners) == np.arange(len(corners))
            run = np.concatenate([_runs(block.places) for block in blocks])[is_first]
            for number, side in enumerate(shape):
                sides.append(_Faces(corners[is_first][:, side], places[is_first], _MOST_SIDES * run + number))
    return sides


def _on_the_boundary(listed: list[_Faces], of_solids: list[_Faces]) -> tuple[Array, Array]:
    """The corners and places of those faces, of one width, that do not lie between two solids. Each stands once."""
    corners, places, ranks = map(np.concatenate, zip(*listed, *of_solids, strict=True))
    face = first_equal(np.sort(corners, axis=1))
    is_listed = np.arange(len(face)) < sum(len(group.places) for group in listed)
    solids_at = np.bincount(face, ~is_listed)[face]
    times_listed = np.bincount(face, is_listed)[face]
    chosen = np.flatnonzero(np.where(is_listed, solids_at < 2, (solids_at == 1) & (times_listed == 0)))
    chosen = chosen[np.lexsort((places[chosen], ranks[chosen], ~is_listed[chosen]))]
    return corners[chosen], places[chosen]


def _runs(places: Array) -> Array:
    """For each cell, the place of the first of those that stand in one row with it in the file."""
    starts = run_starts(places - np.arange(len(places)))
    return np.repeat(places[starts[:-1]], np.diff(starts))
