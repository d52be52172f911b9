"""From a file's cells of all kinds to triangles, or to segments."""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, first_equal, run_starts
from dh2._errors import InputError
from dh2._mesh.formats.content import FACE, LINE, SIDES, Block, Content
from dh2._mesh.mesh import index_table, point_table
from dh2._mesh.parts import Parts
from dh2._mesh.polygons import triangulated
from dh2._mesh.report import History
from dh2._mesh.topology import repeated

_MOST_CORNERS = 10_000
_CELLS_AN_ELEMENT = 4  # a volume mesh may have this many times the limit on elements


@dataclass(frozen=True)
class Surface:
    points: Array
    elements: Array
    tags: Array
    parts: Parts
    history: History


class _Faces(NamedTuple):
    """Of one number of corners."""

    corners: Array
    places: Array  # of the cells that they are, or are sides of
    ranks: Array  # their order in the mesh


def surface_of(content: Content, most_elements: int | None) -> Surface:
    blocks = [block for block in content.blocks if len(block.corners)]
    if not blocks:
        raise InputError(
            f"it has only {_listed(content.skipped)}, which dh2 cannot read. Export triangles, quads or tetrahedra"
            if any(content.skipped.values())
            else "it has no elements, so it is truncated, or a header or a point cloud alone"
        )
    points = point_table(content.points, "vertices", "Vertex")
    faces, solids, lines = ([each for each in blocks if each.kind in kinds] for kinds in ([FACE], SIDES, [LINE]))
    used = faces + solids or lines
    if not used:
        raise InputError("it has points alone, with no surface or curve")
    _limit(_count(used), most_elements and _CELLS_AN_ELEMENT * most_elements)
    tags, parts, split = content.tags, content.parts, 0
    if used is lines:
        groups = _joined(lines, len(points))
        points, pieces = _in_plane(points, groups[0].corners), [groups[0].corners[:, None]]
    else:
        points, groups = np.pad(points, ((0, 0), (0, 3 - points.shape[1]))), _joined(faces, len(points))
        if solids:
            tags, parts = (tags, parts) if content.volumes_are_parts else _without_leaks(tags, parts, groups)
            groups = _with_boundary(groups, solids, len(points), len(tags))
        split = sum(len(group.corners) for group in groups if group.corners.shape[1] > 3)
        _limit(sum(len(group.corners) * (group.corners.shape[1] - 2) for group in groups), most_elements)
        pieces = [triangulated(points, group.corners) for group in groups]
    if not pieces:
        raise InputError("its solids have no boundary")
    places, ranks = np.concatenate(
        [
            np.repeat([group.places, group.ranks], piece.shape[1], 1)
            for group, piece in zip(groups, pieces, strict=True)
        ],
        axis=1,
    )
    _limit(len(places), most_elements)
    order = np.argsort(ranks, kind="stable")
    elements = np.concatenate([piece.reshape(-1, piece.shape[2]) for piece in pieces])[order]
    parts = parts.carried(places[order], np.arange(len(order)))
    changes = {"ignored_cells": _count(blocks) - _count(used), "volume_cells": _count(solids), "split_polygons": split}
    return Surface(points, elements, tags[places[order]], parts, _history(content, used, changes))


def _history(content: Content, used: list[Block], changes: dict[str, int]) -> History:
    curved, skipped, notes = [block for block in used if block.order > 1], sum(content.skipped.values()), []
    if curved:
        order = "second" if all(block.order == 2 for block in curved) else "higher"
        notes.append(
            f"{_count(curved)} {order}-order elements were reduced to their corners: curved faces are now flat."
        )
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
        corners, places = np.concatenate([each.corners for each in group]), np.concatenate([b.places for b in group])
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
    sides = []
    for kind, shape in SIDES.items():
        blocks = [block for block in solids if block.kind == kind]
        for corners, places, _ in _joined(blocks, points):
            run = np.concatenate([_runs(block.places) for block in blocks])
            single = repeated(corners) == np.arange(len(corners))
            corners, places, run = corners[single], places[single], run[single]
            sides += [_Faces(corners[:, side], places, 6 * run + number) for number, side in enumerate(shape)]
    kept = [group for group in faces if group.corners.shape[1] > 4]
    for width in (3, 4):
        listed, own = ([group for group in each if group.corners.shape[1] == width] for each in (faces, sides))
        if listed or own:
            corners, places, ranks = map(np.concatenate, zip(*listed, *own, strict=True))
            face = first_equal(np.sort(corners, axis=1))
            is_listed = np.arange(len(face)) < sum(len(group.places) for group in listed)
            in_solids, in_list = (np.bincount(face, each)[face] for each in (~is_listed, is_listed))
            chosen = np.flatnonzero(np.where(is_listed, in_solids < 2, (in_solids == 1) & (in_list == 0)))
            chosen = chosen[np.lexsort((places[chosen], ranks[chosen], ~is_listed[chosen]))]
            kept.append(_Faces(corners[chosen], places[chosen], np.full(len(chosen), cells + width)))
    return [group for group in kept if len(group.places)]


def _runs(places: Array) -> Array:
    """For each cell, the place of the first of those that stand in one row with it in the file."""
    starts = run_starts(places - np.arange(len(places)))
    return np.repeat(places[starts[:-1]], np.diff(starts))
