"""How elements meet. A facet is a triangle's edge, or a segment's end."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from dh2._arrays import Array, starts_of, unique_rows


@dataclass(frozen=True)
class Facets:
    vertices: Array  # (facets, 2 or 1)
    uses: Array  # (facets,) the number of elements at each
    balance: Array  # (facets,) uses one way less uses the other: 0 on a closed, oriented surface
    of_element: Array  # (elements, corners)
    neighbours: Array  # (pairs, 2) the elements at each facet that has just two
    clash: Array  # (pairs,) whether their normals disagree


def facets_of(elements: Array) -> Facets:
    corners = elements.shape[1]
    if corners == 3:
        ends = np.stack([elements, np.roll(elements, -1, axis=1)], axis=2).reshape(-1, 2)
        sense = np.where(ends[:, 0] < ends[:, 1], 1, -1)
    else:
        ends, sense = elements.reshape(-1, 1), np.tile([1, -1], len(elements))
    vertices, facet = unique_rows(np.sort(ends, axis=1))
    uses = np.bincount(facet)
    balance = np.bincount(facet, sense).astype(np.int64)
    first = starts_of(uses)[:-1][uses == 2]
    neighbours = np.argsort(facet, kind="stable")[first[:, None] + [0, 1]] // corners
    return Facets(vertices, uses, balance, facet.reshape(-1, corners), neighbours, balance[uses == 2] != 0)


def components(count: int, links: Array) -> Array:
    """A label for each of `count` nodes, equal for those that the (n, 2) `links` connect."""
    graph = coo_array((np.ones(len(links), bool), (links[:, 0], links[:, 1])), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(np.int64)
