"""How elements meet. A facet is a triangle's edge, or a segment's end."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from dh2._arrays import Array, across, run_starts


@dataclass(frozen=True)
class Facets:
    vertices: Array  # (facets, 2 or 1) ascending
    uses: Array  # (facets,) the number of elements at each
    balance: Array  # (facets,) uses one way less uses the other: 0 on a closed, oriented surface
    of_element: Array  # (elements, corners) the facet at each side, which runs from a corner to the next
    sides: Array  # (pairs, 2) the sides, as element · corners + corner, at each facet that has just two
    clash: Array  # (pairs,) whether their normals disagree

    @property
    def neighbours(self) -> Array:
        """(pairs, 2) the elements of `sides`."""
        return np.asarray(self.sides // self.of_element.shape[1])


def facets_of(elements: Array) -> Facets:
    corners, span = elements.shape[1], int(elements.max()) + 1
    if corners == 3:
        tail, head = elements.ravel(), np.roll(elements, -1, axis=1).ravel()
        key, sense = np.minimum(tail, head) * span + np.maximum(tail, head), np.where(tail < head, 1, -1)
    else:
        key, sense = elements.ravel(), np.tile([1, -1], len(elements))
    order = np.argsort(key)
    starts = run_starts(key[order])
    uses, facet = np.diff(starts), np.empty(len(key), np.int64)
    facet[order] = np.repeat(np.arange(len(uses)), uses)
    keys, balance = key[order[starts[:-1]]], np.bincount(facet, sense).astype(np.int64)
    pairs = order[starts[:-1][uses == 2, None] + [0, 1]]
    return Facets(
        np.column_stack(np.divmod(keys, span)) if corners == 3 else keys[:, None],
        uses,
        balance,
        facet.reshape(-1, corners),
        np.column_stack([across(np.minimum, pairs), across(np.maximum, pairs)]),
        balance[uses == 2] != 0,
    )


def components(count: int, links: Array) -> Array:
    """A label for each of `count` nodes, equal for those that the (n, 2) `links` connect."""
    graph = coo_array((np.ones(len(links), bool), (links[:, 0], links[:, 1])), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(np.int64)
