"""Weld, clean and orient a surface."""

import dataclasses

import numpy as np
from scipy.spatial import KDTree

from dh2._arrays import Array, across, first_equal
from dh2._element import geometry
from dh2._element.flat.geometry import degenerate, edge_lengths
from dh2._errors import InputError
from dh2._mesh.cells import Surface
from dh2._mesh.curving import straightened
from dh2._mesh.mesh import Mesh
from dh2._mesh.nodes import conforming
from dh2._mesh.orientation import flipped, flips, shells_of
from dh2._mesh.report import report_of
from dh2._mesh.tables import place_of, point_table
from dh2._mesh.topology import components, facets_of, repeated

# Two vertices are one if they are this near, in the largest coordinate (a few roundings to single
# precision) and in the longest edge at each. The second spares small bodies far from the origin.
_WELD_OF_COORDINATE = 1e-6
_WELD_OF_EDGE = 1e-3
_NEIGHBOURS = 8  # that a vertex is compared with; the rest are chained, since asking for all could be quadratic


def repaired(surface: Surface, scale: float) -> Mesh:
    """Vertices and elements that remain keep their order. A repeated element gives its parts to the first."""
    elements = _welded(surface.points, surface.elements)
    welded = int(_used(surface.points, surface.elements).sum() - _used(surface.points, elements).sum())
    points = surface.points * scale

    is_flat = degenerate(points[elements])
    if is_flat.all():
        raise InputError("all its elements have zero area")
    first = repeated(elements)
    is_kept = ~is_flat & (first == np.arange(len(elements)))
    is_used = _used(points, elements[is_kept])
    points = point_table(points[is_used], "vertices", "Vertex")
    elements = _new_numbers(is_used)[elements[is_kept]]

    facets = facets_of(elements)
    shells = shells_of(facets)
    must_flip = flips(points[elements], shells)
    if must_flip.any():
        elements = flipped(elements, must_flip)
        facets = facets_of(elements)

    changes = {
        "welded_vertices": welded,
        "unused_vertices": len(is_used) - len(points) - welded,
        "degenerate_elements": int(is_flat.sum()),
        "repeated_elements": int((~is_flat & ~is_kept).sum()),
        "flipped_elements": int(must_flip.sum()),
    }
    notes = list(surface.history.notes)
    nodes = None
    if surface.bulges is not None:
        bulges = flipped(scale * surface.bulges[is_kept], must_flip, elements.shape[1])
        nodes, is_folded = _unfolded(points, elements, bulges)
        if is_folded.any():
            changes["flattened_elements"] = int(is_folded.sum())
            notes.append(_on_folds(points[elements], is_folded))
    if not shells.two_sided.all():
        notes.append("The surface has only one side, so it cannot be oriented.")
    history = dataclasses.replace(surface.history, changes=surface.history.changes | changes, notes=notes)

    tags = surface.tags[is_kept]
    sources = np.flatnonzero(is_kept[first])
    parts = surface.parts.carried(sources, _new_numbers(is_kept)[first[sources]])
    return Mesh._trusted(
        points, elements, tags, parts, report_of(points, elements, nodes, facets, tags, history), nodes
    )


def _unfolded(points: Array, elements: Array, bulges: Array) -> tuple[Array, Array]:
    """The nodes, and which elements were flattened. A flat element takes the curve of the edge that it shares."""
    curved_last = np.argsort(np.abs(bulges).max(axis=(1, 2)), kind="stable")
    nodes = geometry.bulged(points[elements], bulges)
    nodes[curved_last] = conforming(points, elements[curved_last], nodes[curved_last])
    nodes, is_flattened = straightened(points, elements, geometry.bulges_of(nodes), np.zeros(0))
    return conforming(points, elements, nodes), is_flattened


def _on_folds(corners: Array, is_folded: Array) -> str:
    first = int(is_folded.argmax())
    return (
        f"{is_folded.sum()} curved elements fold over, first {first} near {place_of(corners[first].mean(axis=0))}. "
        "They were made flat: mesh more finely there."
    )


def _new_numbers(is_kept: Array) -> Array:
    return np.asarray(np.cumsum(is_kept) - 1)


def _used(points: Array, elements: Array) -> Array:
    used = np.zeros(len(points), bool)
    used[elements] = True
    return used


def _welded(points: Array, elements: Array) -> Array:
    """Each vertex is replaced by the first of those that it is welded to."""
    used = np.flatnonzero(_used(points, elements))
    first = first_equal(points[used])
    is_first = first == np.arange(len(used))
    distinct = used[is_first]
    among_distinct = np.zeros(len(points), np.int64)
    among_distinct[used] = _new_numbers(is_first)[first]
    corners = among_distinct[elements]

    reach = np.zeros(len(distinct))
    longest = across(np.maximum, edge_lengths(points[elements]))
    np.maximum.at(reach, corners.ravel(), np.repeat(_WELD_OF_EDGE * longest, elements.shape[1]))
    group = components(len(distinct), _close_pairs(points[distinct], reach))

    leader = np.full(group.max() + 1, len(points))
    np.minimum.at(leader, group, distinct)
    return np.asarray(leader[group][corners])


def _close_pairs(points: Array, reach: Array) -> Array:
    """(pairs, 2) points that lie within the reach of both."""
    bound = min(_WELD_OF_COORDINATE * np.abs(points).max(), reach.max())
    tree = KDTree(points, balanced_tree=False)
    to_nearest = np.asarray(tree.query(points, 2, distance_upper_bound=bound)[0])[:, 1]
    crowded = np.flatnonzero(np.isfinite(to_nearest))

    distance, other = map(np.asarray, tree.query(points[crowded], _NEIGHBOURS, distance_upper_bound=bound))
    one, which = np.nonzero(np.isfinite(distance))
    pairs = np.column_stack([crowded[one], other[one, which]])
    return np.asarray(pairs[distance[one, which] <= reach[pairs].min(axis=1)])
