"""Cut chosen edges of a mesh in two, and the elements with them, so that it stays conforming."""

import numpy as np

from dh2._arrays import Array, lengths_of
from dh2._element.flat.geometry import edge_lengths
from dh2._mesh.refinement import Refined
from dh2._mesh.topology import facets_of


def edges_and_sides(elements: Array) -> tuple[Array, Array]:
    """The (edges, 2) vertices of each, and the (elements, sides) edge at each side. A segment is its own one edge."""
    if elements.shape[1] == 2:
        return elements, np.arange(len(elements))[:, None]
    facets = facets_of(elements)
    return facets.vertices, facets.of_element


def with_longest_halved(mesh: Refined, chosen: Array) -> Refined:
    """Halve the chosen elements' longest edges, and that of each element with a halved one, which keeps the angles."""
    ends, edge_of = edges_and_sides(mesh.elements)
    return _halved(mesh, ends, edge_of, np.zeros(len(ends), bool), chosen)


def with_edges_halved(vertices: Array, elements: Array, chosen: Array) -> Refined:
    """The same for all edges of the chosen elements, but for those that are less than half their longest."""
    ends, edge_of = edges_and_sides(elements)
    lengths = lengths_of(vertices[ends[:, 1]] - vertices[ends[:, 0]])[edge_of]
    is_halved = np.zeros(len(ends), bool)
    is_halved[edge_of[chosen[:, None] & (2 * lengths > lengths.max(axis=1, keepdims=True))]] = True
    whole = Refined(vertices, elements, np.arange(len(elements)))
    return _halved(whole, ends, edge_of, is_halved, np.asarray(is_halved[edge_of].any(axis=1)))


def _halved(mesh: Refined, ends: Array, edge_of: Array, is_halved: Array, chosen: Array) -> Refined:
    lengths = lengths_of(mesh.vertices[ends[:, 1]] - mesh.vertices[ends[:, 0]])
    longest = edge_of[np.arange(len(edge_of)), lengths[edge_of].argmax(axis=1)]
    while not is_halved[longest[chosen]].all():
        is_halved[longest[chosen]] = True
        chosen = np.asarray(is_halved[edge_of].any(axis=1))
    return split(mesh, ends, edge_of, np.flatnonzero(is_halved), np.full(is_halved.sum(), 0.5))


def split(mesh: Refined, ends: Array, edge_of: Array, edges: Array, shares: Array) -> Refined:
    """Put a vertex on each of these edges, at that share of it, and cut the elements there: longest side first."""
    tails, heads = mesh.vertices[ends[edges].T]
    vertices = np.concatenate([mesh.vertices, tails + shares[:, None] * (heads - tails)])
    new_vertex = np.full(len(ends), -1)
    new_vertex[edges] = len(mesh.vertices) + np.arange(len(edges))

    elements = mesh.elements
    parents = mesh.parents
    pending = new_vertex[edge_of]  # on each side, which runs from a corner to the next
    while (is_cut := (pending >= 0).any(axis=1)).any():
        halves, their_pending = _in_two(vertices, elements[is_cut], pending[is_cut])
        elements = np.concatenate([elements[~is_cut], halves])
        pending = np.concatenate([pending[~is_cut], their_pending])
        parents = np.concatenate([parents[~is_cut], parents[is_cut], parents[is_cut]])
    order = np.argsort(parents, kind="stable")
    return Refined(vertices, elements[order], parents[order])


def _in_two(vertices: Array, elements: Array, pending: Array) -> tuple[Array, Array]:
    """Cut each element at one pending vertex. Returns all first halves and then all second ones, with what is left."""
    none = np.full(len(elements), -1)
    if elements.shape[1] == 2:
        halves = [[elements[:, 0], pending[:, 0]], [pending[:, 0], elements[:, 1]]]
        left = [[none], [none]]
    else:
        first = np.where(pending >= 0, edge_lengths(vertices[elements]), 0).argmax(axis=1)
        turn = (first[:, None] + np.arange(3)) % 3
        a, b, c = np.take_along_axis(elements, turn, axis=1).T
        on_ab, on_bc, on_ca = np.take_along_axis(pending, turn, axis=1).T
        halves = [[a, on_ab, c], [on_ab, b, c]]
        left = [[none, none, on_ca], [none, on_bc, none]]
    return np.hstack(halves).T, np.hstack(left).T
