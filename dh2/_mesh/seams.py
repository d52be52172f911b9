"""Where the rims that lie against other surfaces meet their vertices, edges and faces."""

from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, lengths_of, run_starts
from dh2._element.flat.geometry import edge_lengths, measures
from dh2._mesh.bisection import edges_and_sides
from dh2._mesh.rims import Gaps, Near, Reach, Rims
from dh2._mesh.topology import components

# Of the elements' size there: a point that is so near a vertex or an edge goes to it, and no sliver is cut off.
_SNAP = 0.04
_MOST_SNAP = 0.3  # however wide the gap is
_LEAST_SINE = 1e-3  # between edges that cross


class Insertions(NamedTuple):
    """Vertices that are to become part of edges, or of elements."""

    vertex: Array
    host: Array
    place: Array  # on the host's chord


class Seams:
    """Of the rims that have a finite gap.

    Attributes
    ----------
    vertices : where they go, and after them the new ones at which edges cross
    merged : for each, the one that it becomes
    edges, edge_of : as `edges_and_sides` gives them
    seams : the edges that are such rims
    in_edges, in_faces : `Insertions`, of merged vertices
    """

    def __init__(self, rims: Rims, gaps: Gaps, reach: Reach) -> None:
        self._rims = rims
        self._reach = reach
        self._gaps = gaps
        self._leaning = np.flatnonzero(np.isfinite(gaps.width))
        self._cells = rims.cells
        self.vertices = rims.vertices.copy()
        self.edges, self.edge_of = edges_and_sides(rims.cells)
        is_surface = rims.cells.shape[1] == 3
        self.seams = rims.facet[self._leaning] if is_surface else np.zeros(0, np.int64)
        self._is_on_seam = np.isin(np.arange(len(self.vertices)), rims.ends[self._leaning])
        self._sizes = self._sizes_at_vertices()

        vertex, landed = self._landings()
        shells = np.column_stack([self._leaning[landed.rim // rims.ends.shape[1]], rims.shell[landed.element]])
        at_corner = self._merge_at_corners(vertex, landed)
        self._attach(vertex[~at_corner], landed.where(~at_corner))
        if is_surface:
            self._follow_seams(shells)

    def _sizes_at_vertices(self) -> Array:
        """The least height of the elements at each."""
        corners = self.vertices[self._cells]
        longest = edge_lengths(corners).max(axis=1)
        heights = 2 * measures(corners) / longest if corners.shape[1] == 3 else longest
        sizes = np.full(len(self.vertices), np.inf)
        np.minimum.at(sizes, self._cells, heights[:, None])
        return sizes

    def _landings(self) -> tuple[Array, Near]:
        """Each end of a seam, with its nearest point on each shell within its reach."""
        rims = self._rims
        ends = rims.ends[self._leaning]
        near = rims.near(np.repeat(self._leaning, ends.shape[1]), self.vertices[ends.ravel()], self._reach)
        vertex = ends.ravel()[near.rim]
        own_shell = rims.shell[rims.element[self._leaning[near.rim // ends.shape[1]]]]
        is_own_element = (self._cells[near.element] == vertex[:, None]).any(axis=1)
        kept = np.flatnonzero(~(is_own_element & (rims.shell[near.element] == own_shell)))

        shell = rims.shell[near.element]
        kept = kept[np.lexsort((near.distance[kept], shell[kept], vertex[kept]))]
        firsts = run_starts(vertex[kept], shell[kept])
        nearest = np.repeat(kept[firsts[:-1]], np.diff(firsts))
        return vertex[nearest], near.where(nearest)._replace(rim=near.rim[kept])

    def _merge_at_corners(self, vertex: Array, landed: Near) -> Array:
        """Returns which of the landings are at one. A vertex that is on no seam stays where it is."""
        corners = self._cells[landed.element]
        distances = lengths_of(self.vertices[corners] - landed.foot[:, None])
        corner = corners[np.arange(len(corners)), distances.argmin(axis=1)]
        size = np.minimum(self._sizes[vertex], self._sizes[corner])
        at_corner = distances.min(axis=1) <= np.clip(1.5 * landed.distance, _SNAP * size, _MOST_SNAP * size)

        group = components(len(self.vertices), np.column_stack([vertex, corner])[at_corner])
        last_choice_first = np.lexsort((np.arange(len(group)), self._is_on_seam))[::-1]
        leader = np.zeros(group.max() + 1, np.int64)
        leader[group[last_choice_first]] = last_choice_first  # the last one written stays
        self.merged = leader[group]
        return np.asarray(at_corner)

    def _attach(self, vertex: Array, landed: Near) -> None:
        """Each of these vertices goes into the nearest edge if that is near, and else into the face."""
        vertex = self.merged[vertex]
        edges = self.edge_of[landed.element]
        places = _on_edges(self.vertices[self.edges[edges]], landed.foot[:, None])[1]
        distances = lengths_of(places - landed.foot[:, None])
        nearest = np.arange(len(edges)), distances.argmin(axis=1)
        edge = edges[nearest]

        size = np.minimum(self._sizes[vertex], self._sizes[self._cells[landed.element]].max(axis=1))
        is_seam = np.isin(edge, self.seams)
        overlap = (
            self._rims.sags[landed.element] + self._reach.least[self._leaning[landed.rim // self._rims.ends.shape[1]]]
        )
        at_edge = distances[nearest] <= np.clip(is_seam * overlap, _SNAP * size, _MOST_SNAP * size)
        place = np.where(at_edge[:, None], places[nearest], landed.foot)

        moves = self._is_on_seam[vertex] & ~(at_edge & is_seam)  # of two rims, each keeps its vertices
        self.vertices[vertex[moves]] = place[moves]
        self.in_edges = self._without_repeats(Insertions(vertex[at_edge], edge[at_edge], place[at_edge]), self.edges)
        in_faces = Insertions(vertex[~at_edge], landed.element[~at_edge], place[~at_edge])
        self.in_faces = self._without_repeats(in_faces, self._cells)

    def _without_repeats(self, insertions: Insertions, hosts: Array) -> Insertions:
        """And without those whose host has the vertex already."""
        vertex, host, _ = insertions
        _, kept = np.unique(vertex * len(hosts) + host, return_index=True)
        kept = kept[(self.merged[hosts[host[kept]]] != vertex[kept, None]).all(axis=1)]
        return Insertions(*(each[kept] for each in insertions))

    def _insert_in_edges(self, more: Insertions) -> None:
        both = Insertions(*map(np.concatenate, zip(self.in_edges, more, strict=True)))
        self.in_edges = self._without_repeats(both, self.edges)

    def _follow_seams(self, shells: Array) -> None:
        """Between its ends, a seam passes vertices and edges. `shells` are pairs of a rim and a shell that it meets."""
        rims = self._rims
        leaning = self._leaning
        ends = self.vertices[self.merged[rims.ends[leaning]]]
        at, element = rims.candidates(ends.mean(axis=1), rims.lengths[leaning] / 2 + self._reach.most[leaning])
        rim = leaning[at]
        met = np.concatenate([shells, np.column_stack([leaning, rims.shell[self._gaps.opposite[leaning]]])])
        span = int(rims.shell.max()) + 1
        is_met = np.isin(rim * span + rims.shell[element], met @ [span, 1]) & (element != rims.element[rim])
        self._pass_vertices(rim[is_met], element[is_met])
        self._cross_edges(rim[is_met], element[is_met])

    def _pass_vertices(self, rim: Array, element: Array) -> None:
        rims = self._rims
        vertex = self.merged[self._cells[element]].ravel()
        rim, element = np.repeat(rim, 3), np.repeat(element, 3)
        share, place = _on_edges(self.vertices[self.merged[rims.ends[rim]]], self.vertices[vertex])
        arms = self.vertices[vertex] - place
        size = np.minimum(self._sizes[vertex], self._sizes[rims.ends[rim]].max(axis=1))
        sags = rims.sags[element] + rims.sags[rims.element[rim]] * self._is_on_seam[vertex]
        is_passed = (share > 0) & (share < 1) & (lengths_of(arms) <= np.clip(sags, _SNAP * size, _MOST_SNAP * size))
        is_passed &= ~rims.is_own_sheet(rim, element, arms)
        is_passed &= (self.merged[self._cells[rims.element[rim]]] != vertex[:, None]).all(axis=1)
        self._insert_in_edges(Insertions(vertex[is_passed], rims.facet[rim[is_passed]], place[is_passed]))

    def _cross_edges(self, rim: Array, element: Array) -> None:
        rims = self._rims
        edge = self.edge_of[element].ravel()
        rim, element = np.repeat(rim, 3), np.repeat(element, 3)
        _, once = np.unique(rim * len(self.edges) + edge, return_index=True)
        once = once[~np.isin(edge[once], self.seams) & ~self._meet(rims.facet[rim[once]], edge[once])]
        rim, edge, element = rim[once], edge[once], element[once]

        on_seam, on_edge, is_crossing = _crossings(
            *(self.vertices[self.merged[each]] for each in (rims.ends[rim], self.edges[edge]))
        )
        size = np.minimum(self._sizes[rims.ends[rim]].max(axis=1), self._sizes[self._cells[element]].max(axis=1))
        allowed = 2 * rims.sags[element] + self._gaps.width[rim] + _SNAP * size
        crossing = np.flatnonzero(is_crossing & (lengths_of(on_seam - on_edge) <= allowed))
        new = len(self.vertices) + np.arange(len(crossing))
        self.vertices = np.concatenate([self.vertices, on_edge[crossing]])
        self.merged = np.append(self.merged, new)
        self._insert_in_edges(Insertions(new, edge[crossing], on_edge[crossing]))
        self._insert_in_edges(Insertions(new, rims.facet[rim[crossing]], on_seam[crossing]))

    def _meet(self, ones: Array, others: Array) -> Array:
        """Whether each two edges have a vertex in common already."""
        count = len(self.edges)
        of_ends = self.merged[self.edges] * count + np.arange(count)[:, None]
        had = np.concatenate([of_ends.ravel(), self.in_edges.vertex * count + self.in_edges.host])
        by_ones = np.isin(self.merged[self.edges[ones]] * count + others[:, None], had)
        by_others = np.isin(self.merged[self.edges[others]] * count + ones[:, None], had)
        return np.asarray(by_ones.any(axis=1) | by_others.any(axis=1))


def _on_edges(ends: Array, points: Array) -> tuple[Array, Array]:
    """The share of each (…, 2, dimension) edge at which it is nearest to a point, and that place."""
    start = ends[..., 0, :]
    step = ends[..., 1, :] - start
    share = np.clip(((points - start) * step).sum(axis=-1) / (lengths_of(step) ** 2 + 1e-300), 0, 1)
    return share, start + share[..., None] * step


def _crossings(ones: Array, others: Array) -> tuple[Array, Array, Array]:
    """For pairs of edges: the nearest points of their two lines, and whether both lie between the ends."""
    first = ones[:, 1] - ones[:, 0]
    second = others[:, 1] - others[:, 0]
    normal = np.cross(first, second)
    across = np.cross(others[:, 0] - ones[:, 0], normal) / (lengths_of(normal)[:, None] ** 2 + 1e-300)
    s = -(across * second).sum(axis=1)
    t = -(across * first).sum(axis=1)
    is_slanted = lengths_of(normal) > _LEAST_SINE * lengths_of(first) * lengths_of(second)
    is_between = (np.minimum(s, t) > 0) & (np.maximum(s, t) < 1)
    return ones[:, 0] + s[:, None] * first, others[:, 0] + t[:, None] * second, is_slanted & is_between
