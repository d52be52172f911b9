"""Weld, clean and orient a surface."""

import dataclasses

import numpy as np
from scipy.spatial import KDTree

from dh2._arrays import Array, across, first_equal
from dh2._element.flat.geometry import degenerate, edge_lengths
from dh2._errors import InputError
from dh2._mesh.cells import Surface
from dh2._mesh.mesh import Mesh, point_table
from dh2._mesh.orientation import flipped, flips, shells_of
from dh2._mesh.report import report_of
from dh2._mesh.topology import components, facets_of, repeated

# Two vertices are one if they are this near, in the largest coordinate (a few roundings to single
# precision) and in the longest edge at each. The second spares small bodies far from the origin.
_WELD_OF_COORDINATE, _WELD_OF_EDGE = 1e-6, 1e-3


def repaired(surface: Surface, scale: float) -> Mesh:
    """Vertices and elements that remain keep their order. A repeated element gives its parts to the first."""
    points, given = surface.points, surface.elements
    elements = _welded(points, given)
    welded = int(_used(points, given).sum() - _used(points, elements).sum())
    points = points * scale
    flat, first = degenerate(points[elements]), repeated(elements)
    if flat.all():
        raise InputError("all its elements have zero area")
    kept = ~flat & (first == np.arange(len(elements)))
    used = _used(points, elements[kept])
    points, elements = point_table(points[used], "vertices", "Vertex"), (np.cumsum(used) - 1)[elements[kept]]
    facets = facets_of(elements)
    patches = shells_of(facets)
    flip = flips(points[elements], patches)
    if flip.any():
        elements = flipped(elements, flip)
        facets = facets_of(elements)
    changes = {
        "welded_vertices": welded,
        "unused_vertices": len(used) - len(points) - welded,
        "degenerate_elements": int(flat.sum()),
        "repeated_elements": int((~flat & ~kept).sum()),
        "flipped_elements": int(flip.sum()),
    }
    notes = surface.history.notes + ["The surface has only one side, so it cannot be oriented."] * (
        not patches.two_sided.all()
    )
    history = dataclasses.replace(surface.history, changes=surface.history.changes | changes, notes=notes)
    sources, tags = np.flatnonzero(kept[first]), surface.tags[kept]
    parts = surface.parts.carried(sources, (np.cumsum(kept) - 1)[first[sources]])
    return Mesh._trusted(points, elements, tags, parts, report_of(points, elements, facets, tags, history))


def _used(points: Array, elements: Array) -> Array:
    used = np.zeros(len(points), bool)
    used[elements] = True
    return used


def _welded(points: Array, elements: Array) -> Array:
    """Each vertex is replaced by the first of those that it is welded to."""
    used, place = np.flatnonzero(_used(points, elements)), np.zeros(len(points), np.int64)
    first = first_equal(points[used])
    is_first = first == np.arange(len(used))
    place[used], distinct = (np.cumsum(is_first) - 1)[first], points[used[is_first]]
    local, reach = place[elements], np.zeros(len(distinct))
    longest = across(np.maximum, edge_lengths(points[elements]))
    np.maximum.at(reach, local.ravel(), np.repeat(_WELD_OF_EDGE * longest, elements.shape[1]))
    bound, tree = min(_WELD_OF_COORDINATE * np.abs(distinct).max(), reach.max()), KDTree(distinct, balanced_tree=False)
    crowded = np.flatnonzero(np.isfinite(np.asarray(tree.query(distinct, 2, distance_upper_bound=bound)[0])[:, 1]))
    # A few neighbours each, chained by components: asking for all could be quadratic.
    distance, other = map(np.asarray, tree.query(distinct[crowded], 8, distance_upper_bound=bound))
    one, which = np.nonzero(np.isfinite(distance))
    pairs = np.column_stack([crowded[one], other[one, which]])
    group = components(len(distinct), pairs[distance[one, which] <= reach[pairs].min(axis=1)])
    leader = np.full(group.max() + 1, len(points))
    np.minimum.at(leader, group, used[is_first])
    welded: Array = leader[group][local]
    return welded
