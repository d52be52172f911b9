"""Weld, clean and orient a surface, and report on it."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from dh2._arrays import Array, unique_rows
from dh2._errors import InputError
from dh2._mesh.cells import Surface
from dh2._mesh.mesh import Mesh, degenerate, edge_lengths, positions, repeated, scaled_normals
from dh2._mesh.topology import components, facets_of

# Two vertices are one if they are this near, in the largest coordinate (a few roundings to single
# precision) and in the longest edge at each. The second spares small bodies far from the origin.
_WELD_OF_COORDINATE, _WELD_OF_EDGE = 1e-6, 1e-3


def repaired(surface: Surface, scale: float) -> Mesh:
    """Vertices and elements that remain keep their order."""
    points, elements, counts = surface.points, surface.elements, dict(surface.counts)
    used = len(np.unique(elements))
    elements = _welded(points, elements)
    counts["welded_vertices"] = used - len(np.unique(elements))
    points = points * scale
    flat = degenerate(points[elements])
    if flat.all():
        raise InputError("all its elements have zero area")
    twice = ~flat & (repeated(elements) != np.arange(len(elements)))
    kept, elements = np.unique(elements[~(flat | twice)], return_inverse=True)
    counts["unused_vertices"] = len(points) - len(kept) - counts["welded_vertices"]
    points, elements = points[kept], elements.reshape(-1, points.shape[1])
    flip, one_sided = _orientation(points, elements)
    elements[flip, -2:] = elements[flip, :-3:-1]
    counts |= {
        "degenerate_elements": int(flat.sum()),
        "repeated_elements": int(twice.sum()),
        "flipped_elements": int(flip.sum()),
    }
    tags = surface.tags[~(flat | twice)]
    mesh = Mesh(points, elements, tags=tags) if points.shape[1] == 3 else Mesh(points, segments=elements, tags=tags)
    mesh.report = _report(mesh, {"split_polygons": 0} | counts, one_sided)
    return mesh


def _welded(points: Array, elements: Array) -> Array:
    """Each vertex is replaced by the first of those that it is welded to."""
    used = np.unique(elements)
    first, place = np.unique(positions(points[used]), return_index=True, return_inverse=True)[1:]
    distinct, local = points[used[first]], place[np.searchsorted(used, elements)]
    reach = np.zeros(len(distinct))
    np.maximum.at(reach, local, _WELD_OF_EDGE * edge_lengths(points[elements]).max(axis=1, keepdims=True))
    rounding = _WELD_OF_COORDINATE * np.abs(distinct).max()
    # A few neighbours each, chained by components: asking for all could be quadratic.
    distance, other = map(
        np.asarray, KDTree(distinct).query(distinct, 8, distance_upper_bound=min(rounding, reach.max()))
    )
    one, which = np.nonzero(np.isfinite(distance))
    pairs = np.column_stack([one, other[one, which]])
    group = components(len(distinct), pairs[distance[one, which] <= reach[pairs].min(axis=1)])
    leader = np.full(group.max() + 1, len(points))
    np.minimum.at(leader, group, used[first])
    welded: Array = leader[group[local]]
    return welded


def _orientation(points: Array, elements: Array) -> tuple[Array, bool]:
    """Which elements to flip, and whether some patch has only one side.

    A patch is what manifold edges connect. Node 2e is element e as it is, and 2e + 1 is it flipped.
    A closed patch faces outward, and an open one as most of it did.
    """
    facets, count = facets_of(elements), len(elements)
    links = 2 * facets.neighbours + np.column_stack([0 * facets.clash, facets.clash])
    sheet = components(2 * count, np.concatenate([links, links ^ 1])).reshape(count, 2)
    patch = np.unique(sheet.min(axis=1), return_inverse=True)[1]
    flip = sheet[:, 0] > sheet[:, 1]
    meetings, meeting = unique_rows(np.column_stack([np.repeat(patch, elements.shape[1]), facets.of_element.ravel()]))
    is_open = np.bincount(meetings[:, 0], np.bincount(meeting) % 2) > 0
    corners, sign = points[elements], np.where(flip, -1, 1)
    anchor = corners[np.unique(patch, return_index=True)[1], 0]
    volume = np.bincount(patch, sign * (scaled_normals(corners) * (corners[:, 0] - anchor[patch])).sum(axis=1))
    turn = np.where(is_open, np.bincount(patch, sign), volume) < 0
    two_sided = sheet[:, 0] != sheet[:, 1]
    return (flip ^ turn[patch]) & two_sided, not two_sided.all()


def _report(mesh: Mesh, counts: dict[str, int], one_sided: bool) -> dict[str, Any]:
    facets, lengths = facets_of(mesh.elements), edge_lengths(mesh.vertices[mesh.elements])
    links = np.column_stack([np.repeat(mesh.elements[:, 0], mesh.dimension), mesh.elements.ravel()])
    open_edges, branching = int((facets.uses == 1).sum()), int((facets.uses > 2).sum())
    notes = {
        (
            f"{counts['second_order_cells']} second-order elements were "
            "reduced to their corners: curved faces are now flat."
        ): counts["second_order_cells"],
        f"{branching} edges are non-manifold: normals cannot be consistent across them.": branching,
        "The surface has only one side, so it cannot be oriented.": one_sided,
    }
    return {
        "bodies": int(components(len(mesh.vertices), links).max()) + 1,
        "closed": not facets.balance.any(),
        "open_edges": open_edges,
        "non_manifold_edges": branching,
        "edge_length": {"min": float(lengths.min()), "median": float(np.median(lengths)), "max": float(lengths.max())},
        "bounding_box": [mesh.vertices.min(axis=0).tolist(), mesh.vertices.max(axis=0).tolist()],
        "tags": np.unique(mesh.tags)[:1000].tolist(),
        "changes": counts,
        "warnings": [note for note, holds in notes.items() if holds],
    }
