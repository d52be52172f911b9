"""Cut a mesh where it passes through a mirror, and close the mouths of its recesses with elements in that plane."""

from collections.abc import Sequence

import numpy as np

from dh2._arrays import Array, first_equal, lengths_of, unique_rows
from dh2._element import geometry
from dh2._element.flat.geometry import edge_lengths
from dh2._mesh import bisection, caps
from dh2._mesh.mesh import Mesh
from dh2._mesh.nodes import conforming
from dh2._mesh.refinement import Refined
from dh2._mesh.sides import BACK, FRONT
from dh2.acoustics._model.mirrors import Mirror, Mirrors, heights_over
from dh2.acoustics._model.regions import WALL, Regions

_SNAP = 0.04  # of an edge: a vertex that is this near the crossing goes there, and no sliver is cut off


def has_recess(plane: Mirror, heights: Array) -> bool:
    """From the vertices' `heights_over` it."""
    return bool(plane.fluid and (heights * (1 if plane.fluid == "above" else -1) < 0).any())


def closed(mesh: Mesh, planes: Sequence[Mirror]) -> tuple[Mesh, Array]:
    """The new mesh, whose first vertices are the old one's; and each element's parent, which is -1 in a mouth."""
    parents = np.arange(len(mesh.elements))
    recessed = [number for number, own in enumerate(heights_over(planes, mesh)) if has_recess(planes[number], own)]
    for number in recessed:
        mesh, pieces = _cut(mesh, planes[number])
        parents = parents[pieces]
    for number in recessed:
        mesh = _with_mouths(mesh, planes, number)
    return mesh, np.pad(parents, (0, len(mesh.elements) - len(parents)), constant_values=-1)


def _cut(mesh: Mesh, plane: Mirror) -> tuple[Mesh, Array]:
    [heights] = heights_over([plane], mesh)
    first = first_equal(mesh.vertices)
    whole = Refined(mesh.vertices.copy(), first[mesh.elements], np.arange(len(mesh.elements)))
    ends, edge_of = bisection.edges_and_sides(whole.elements)
    crossing = np.flatnonzero(heights[ends].prod(axis=1) < 0)
    if not len(crossing):
        return mesh, whole.parents

    shares = heights[ends[crossing, 0]] / -np.diff(heights[ends[crossing]], axis=1)[:, 0]
    moved = np.append(ends[crossing[shares < _SNAP], 0], ends[crossing[shares > 1 - _SNAP], 1])
    is_split = ~np.isin(ends[crossing], moved).any(axis=1)
    pieces = bisection.split(whole, ends, edge_of, crossing[is_split], shares[is_split])
    cut = mesh._in_pieces(pieces)

    vertices = cut.vertices.copy()
    vertices[np.flatnonzero(np.isin(first, moved)), plane._index] = plane.at
    vertices[len(mesh.vertices) :, plane._index] = plane.at
    return cut._with_geometry(
        vertices, geometry.bulged(vertices[cut.elements], geometry.bulges_of(cut.nodes))
    ), pieces.parents


def _with_mouths(mesh: Mesh, planes: Sequence[Mirror], number: int) -> Mesh:
    """All that the rims in a mirror enclose is tried. What then has a closed space behind it is a mouth."""
    mirrors = Mirrors(planes, mesh)
    plane = planes[number]
    own = slice(len(mesh.elements))
    vertices, cells, _, _, _, lying, behind = mirrors.unfolded(mesh)
    vertices, cells = vertices[: len(mesh.vertices)], cells[own]
    is_lying = lying[own] == 1 << number
    is_behind = (behind[own] == 1 << number) & (lying[own] == 0)

    is_in_plane = vertices[:, plane._index] == plane.at
    rims = [_facets_among(cells[chosen], is_in_plane) for chosen in (is_behind, ~is_behind & ~is_lying)]
    if not len(rims[0]):
        return mesh
    lines = {other._index: other.at for other in planes if other is not plane}
    outline = caps.Outline(vertices, plane._index, np.concatenate(rims), cells[is_lying], lines)

    rough = outline.rough()
    regions = Regions(tried := _with_caps(mesh, rough), Mirrors(planes, tried))
    new = np.arange(len(mesh.elements), len(tried.elements))
    is_mouth = regions.of_side[new, np.where(regions.in_mirror[new, FRONT], BACK, FRONT)] != WALL
    if not is_mouth.any():
        return mesh
    longest = float(np.quantile(edge_lengths(vertices[cells[is_behind]]).max(axis=1), 0.75))
    widths = _widths_at_vertices(vertices, cells[is_behind])
    return _with_caps(mesh, outline.fine(rough.elements[is_mouth], widths, longest))


def _facets_among(cells: Array, is_chosen: Array) -> Array:
    """The elements' edges (in 2D, ends) whose vertices are all chosen."""
    facets = np.stack([cells, np.roll(cells, -1, axis=1)], axis=2) if cells.shape[1] == 3 else cells[:, :, None]
    return unique_rows(np.sort(facets[is_chosen[facets].all(axis=2)], axis=1))[0]


def _widths_at_vertices(vertices: Array, cells: Array) -> Array:
    """The shortest edge at each, or ∞."""
    edges, _ = bisection.edges_and_sides(cells)
    widths = np.full(len(vertices), np.inf)
    np.minimum.at(widths, edges, lengths_of(vertices[edges[:, 1]] - vertices[edges[:, 0]])[:, None])
    return widths


def _with_caps(mesh: Mesh, new: caps.Caps) -> Mesh:
    """They belong to no part. Along a curved rim they take its curve."""
    vertices = np.concatenate([mesh.vertices, new.vertices])
    elements = np.concatenate([mesh.elements, new.elements])
    nodes = None
    if mesh.order > 1:
        caps_first = np.roll(np.arange(len(elements)), len(new.elements))
        nodes = np.concatenate([mesh.nodes, geometry.with_order(vertices[new.elements], mesh.order)])
        nodes[caps_first] = conforming(vertices, first_equal(vertices)[elements[caps_first]], nodes[caps_first])
        of_caps = nodes[len(mesh.elements) :]
        of_caps[:] = geometry.bulged(vertices[new.elements], geometry.filled_in(geometry.bulges_of(of_caps)))
    return mesh._like(vertices, elements, np.pad(mesh.tags, (0, len(new.elements))), mesh.parts, {}, nodes)
