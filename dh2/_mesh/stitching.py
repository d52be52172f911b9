"""Join surfaces that were meshed apart, so that they share their vertices and edges where they meet.

A rim that lies against another surface is a seam. Its vertices go into that surface, and it takes in the vertices and
the crossings of edges that it passes there. Each element that has gained vertices is then cut anew, along the seams.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, first_equal, groups, lengths_of
from dh2._element import geometry
from dh2._element.flat.geometry import degenerate, reference_coordinates
from dh2._mesh.curving import straightened
from dh2._mesh.nodes import conforming, nodes_of_pieces
from dh2._mesh.planar import faces_of
from dh2._mesh.rims import Reach, Rims
from dh2._mesh.seams import Insertions, Seams
from dh2._mesh.topology import facets_of, repeated

_PASSES = 3  # a later one joins what an earlier one's moves have brought together
_ROUNDING = 1e-6  # of an edge

IsLoose = Callable[
    [Array, Array], Array
]  # from (elements, corners, dimension) and their parents: which rims may be joined


class Joins(NamedTuple):
    """What was joined."""

    rims: int
    widest: float  # of the gaps
    place: Array  # of that one
    elements: Array  # those of the given mesh that had the rims, or lay against them


class Stitched(NamedTuple):
    vertices: Array  # the given ones that remain, in their order, and then the new ones
    elements: Array
    nodes: Array
    parents: Array
    new_numbers: Array  # of the given vertices
    joins: Joins | None = None
    welded: int = 0  # vertices that lay on another, and elements that did
    repeated: int = 0


def stitched(
    vertices: Array, cells: Array, nodes: Array, gap: float | None, is_loose: IsLoose, rank: Array
) -> Stitched:
    """Without a `gap`, those are closed that are surely faults. Of equal elements, that of least `rank` stays."""
    first = first_equal(vertices)
    mesh = Stitched(vertices, first[cells], nodes, np.arange(len(cells)), first)
    if not np.array_equal(mesh.elements, cells):
        mesh = _without_repeats(mesh, rank)

    for _ in range(_PASSES):
        facets = facets_of(mesh.elements)
        if not (facets.uses == 1).any():
            break
        chosen = is_loose(mesh.vertices[mesh.elements], mesh.parents)
        rims = Rims(mesh.vertices, mesh.elements, mesh.nodes, facets, chosen)
        reach = rims.sure_reach() if gap is None else Reach(*[gap + _ROUNDING * rims.lengths] * 2)
        gaps = rims.gaps(reach)
        leaning = np.flatnonzero(np.isfinite(gaps.width))
        if not len(leaning):
            break
        widest = int(leaning[gaps.width[leaning].argmax()])
        elements = mesh.parents[np.append(rims.element[leaning], gaps.opposite[leaning])]
        joins = mesh.joins or Joins(len(leaning), float(gaps.width[widest]), rims.place_of(widest), elements)
        mesh = _without_repeats(_along(mesh, Seams(rims, gaps, reach)), rank)._replace(joins=joins)
    return _without_merged(mesh, cells)


def _without_repeats(mesh: Stitched, rank: Array) -> Stitched:
    order = np.argsort(rank[mesh.parents], kind="stable")
    kept = np.sort(order[repeated(mesh.elements[order]) == np.arange(len(order))])
    dropped = mesh.repeated + len(order) - len(kept)
    return mesh._replace(
        elements=mesh.elements[kept], nodes=mesh.nodes[kept], parents=mesh.parents[kept], repeated=dropped
    )


def _without_merged(mesh: Stitched, given_cells: Array) -> Stitched:
    """A vertex that no given element had stays, and keeps its place among the others."""
    count = len(mesh.new_numbers)
    was_unused = np.bincount(given_cells.ravel(), minlength=count) == 0
    is_kept = np.bincount(mesh.elements.ravel(), minlength=len(mesh.vertices)) > 0
    is_kept[:count] |= was_unused
    number = np.cumsum(is_kept) - 1
    new_numbers = number[np.where(was_unused, np.arange(count), mesh.new_numbers)]
    welded = int((~is_kept[:count]).sum())
    return mesh._replace(
        vertices=mesh.vertices[is_kept], elements=number[mesh.elements], new_numbers=new_numbers, welded=welded
    )


def _along(mesh: Stitched, seams: Seams) -> Stitched:
    """Cut the elements along the seams, and move their vertices."""
    cells = seams.merged[mesh.elements]
    chords = mesh.vertices[mesh.elements]
    cutter = _Cutter(mesh.vertices, mesh.elements, seams)
    is_cut = np.asarray(np.isin(seams.edge_of, seams.in_edges.host).any(axis=1))
    is_cut[seams.in_faces.host] = True
    pieces = [cutter.pieces_of(element) for element in np.flatnonzero(is_cut).tolist()]

    parents = np.concatenate(
        [np.flatnonzero(~is_cut), np.repeat(np.flatnonzero(is_cut), [len(each) for each, _ in pieces])]
    )
    cells = np.concatenate([cells[~is_cut], *(each for each, _ in pieces)])
    chords = np.concatenate([chords[~is_cut], *(each for _, each in pieces)])
    order = np.argsort(parents, kind="stable")
    order = order[~degenerate(seams.vertices[cells[order]])]
    parents, cells, chords = parents[order], cells[order], chords[order]

    vertices = seams.vertices
    nodes = vertices[cells]
    if geometry.order_of(mesh.nodes) > 1:
        vertices, nodes = _curved(mesh, vertices, cells, nodes_of_pieces(mesh.nodes[parents], chords))
    new_numbers = seams.merged[mesh.new_numbers]
    return mesh._replace(
        vertices=vertices, elements=cells, nodes=nodes, parents=mesh.parents[parents], new_numbers=new_numbers
    )


def _curved(mesh: Stitched, vertices: Array, cells: Array, of_pieces: Array) -> tuple[Array, Array]:
    """From the nodes that the pieces have on their parents. New and moved vertices leave the chords."""
    is_moved = np.ones(len(vertices), bool)
    is_moved[: len(mesh.vertices)] = (vertices[: len(mesh.vertices)] != mesh.vertices).any(axis=1)
    sums = np.zeros(vertices.shape)
    np.add.at(sums, cells, geometry.corners_of(of_pieces))
    uses = np.maximum(np.bincount(cells.ravel(), minlength=len(vertices)), 1)
    vertices = np.where(is_moved[:, None], sums / uses[:, None], vertices)

    bulges = geometry.bulges_of(of_pieces)
    nodes = geometry.bulged(vertices[cells], bulges)
    curved_last = np.argsort(np.abs(bulges).max(axis=(1, 2)), kind="stable")
    nodes[curved_last] = conforming(vertices, cells[curved_last], nodes[curved_last])
    nodes, _ = straightened(vertices, cells, geometry.bulges_of(nodes), np.zeros(0))
    return vertices, conforming(vertices, cells, nodes)


class _Cutter:
    """Cuts one element at a time, on its chord as it was before any vertex moved."""

    def __init__(self, vertices: Array, cells: Array, seams: Seams) -> None:
        self._vertices = vertices
        self._cells = cells
        self._seams = seams
        self._on_edges = self._chains(seams.in_edges)
        self._in_faces = dict(groups(seams.in_faces.host)) if len(seams.in_faces.host) else {}
        self._next_on_seams: dict[int, set[int]] = defaultdict(set)
        for edge in seams.seams.tolist():
            for one, other in itertools.pairwise(self._chain_of(edge)[0]):
                self._next_on_seams[one].add(other)

    def _chains(self, insertions: Insertions) -> dict[int, tuple[list[int], list[float]]]:
        """For each edge that gains vertices: those, from its first end on, and their shares of it."""
        if not len(insertions.host):
            return {}
        start, end = self._seams.vertices[self._seams.merged[self._seams.edges[insertions.host].T]]
        shares = ((insertions.place - start) * (end - start)).sum(axis=1) / lengths_of(end - start) ** 2
        order = np.argsort(shares)
        shares = np.clip(shares, _ROUNDING, 1 - _ROUNDING)
        return {
            edge: (insertions.vertex[order[at]].tolist(), shares[order[at]].tolist())
            for edge, at in groups(insertions.host[order])
        }

    def _chain_of(self, edge: int) -> tuple[list[int], list[float]]:
        start, end = self._seams.merged[self._seams.edges[edge]].tolist()
        between, shares = self._on_edges.get(edge, ([], []))
        return [start, *between, end], [0.0, *shares, 1.0]

    def pieces_of(self, element: int) -> tuple[Array, Array]:
        """Their vertices' numbers, and their corners."""
        numbers, places = self._outline(element)
        if self._cells.shape[1] == 2:
            pieces: Array = np.arange(len(numbers) - 1)[:, None] + [0, 1]
            return np.array(numbers)[pieces], np.array(places)[pieces]

        segments = [(at, (at + 1) % len(numbers)) for at in range(len(numbers))]
        in_face = self._seams.in_faces
        for at in self._in_faces.get(element, ()):
            if in_face.vertex[at] not in numbers:
                numbers.append(int(in_face.vertex[at]))
                places.append(in_face.place[at])
        local = {number: at for at, number in enumerate(numbers)}
        for number, at in local.items():
            segments += [(at, local[other]) for other in self._next_on_seams.get(number, ()) if other in local]

        pieces = faces_of(self._in_plane(element, np.array(places)), np.array(segments)).triangles
        return np.array(numbers)[pieces], np.array(places)[pieces]

    def _outline(self, element: int) -> tuple[list[int], list[Array]]:
        """The vertices round a triangle, or along a segment, and their places."""
        seams = self._seams
        numbers: list[int] = []
        places: list[Array] = []
        for corner, edge in enumerate(seams.edge_of[element].tolist()):
            chain, shares = self._chain_of(edge)
            start, end = self._vertices[seams.edges[edge]]
            way = slice(None, None, 1 if seams.edges[edge, 0] == self._cells[element, corner] else -1)
            numbers, places = (
                numbers[:-1] + chain[way],
                places[:-1] + [start + each * (end - start) for each in shares[way]],
            )
        is_closed = self._cells.shape[1] == 3
        return (numbers[:-1], places[:-1]) if is_closed else (numbers, places)

    def _in_plane(self, element: int, places: Array) -> Array:
        """Coordinates that keep lengths, and in which the element runs anticlockwise."""
        corners = self._vertices[self._cells[element]]
        sides = corners[1:] - corners[0]
        return np.asarray(reference_coordinates(corners[None], places[None])[0] @ np.linalg.cholesky(sides @ sides.T))
