"""How elements meet. A facet is a triangle's edge, or a segment's end."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from dh2._arrays import Array, across, first_equal, run_starts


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


def _keys_of_sides(elements: Array, span: int) -> tuple[Array, Array]:
    """For each side of each element: a number for its facet, and ±1 for the way that it runs along that."""
    if elements.shape[1] == 2:
        return elements.ravel(), np.tile([1, -1], len(elements))
    tail = elements.ravel()
    head = np.roll(elements, -1, axis=1).ravel()
    return np.minimum(tail, head) * span + np.maximum(tail, head), np.where(tail < head, 1, -1)


def facets_of(elements: Array) -> Facets:
    corner_count = elements.shape[1]
    span = int(elements.max()) + 1
    key, sense = _keys_of_sides(elements, span)

    order = np.argsort(key)
    starts = run_starts(key[order])
    uses = np.diff(starts)
    facet = np.empty(len(key), np.int64)
    facet[order] = np.repeat(np.arange(len(uses)), uses)

    keys = key[order[starts[:-1]]]
    balance = np.bincount(facet, sense).astype(np.int64)
    pairs = order[starts[:-1][uses == 2, None] + [0, 1]]
    return Facets(
        vertices=np.column_stack(np.divmod(keys, span)) if corner_count == 3 else keys[:, None],
        uses=uses,
        balance=balance,
        of_element=facet.reshape(-1, corner_count),
        sides=np.column_stack([across(np.minimum, pairs), across(np.maximum, pairs)]),
        clash=balance[uses == 2] != 0,
    )


def repeated(elements: Array) -> Array:
    """For each element, the first that has the same vertices."""
    return first_equal(np.sort(elements, axis=1))


def components(count: int, links: Array) -> Array:
    """A label for each of `count` nodes, equal for those that the (n, 2) `links` connect."""
    graph = coo_array((np.ones(len(links), bool), (links[:, 0], links[:, 1])), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(np.int64)
