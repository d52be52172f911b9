"""Which way elements face. A shell is what manifold edges connect: a closed body's surface, or a sheet."""

from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, across, unique_rows
from dh2._element.flat.geometry import scaled_normals, winding
from dh2._element.shape_functions import degree_of, reordering
from dh2._mesh.topology import Facets, components

_NESTED_TESTS = 50  # inward shells that are looked at, since each costs a pass over the mesh


class Shells(NamedTuple):
    of_element: Array
    first: Array  # an element of each shell
    closed: Array  # of each shell
    against: Array  # of each element: whether it must be flipped to agree with its shell's first
    two_sided: Array  # of each element: whether its shell can be oriented


def _sides_of(facets: Facets) -> Array:
    """(elements, 2): a label for each element's front and back, equal where one can walk from one to the other."""
    count = len(facets.of_element)
    if not facets.clash.any():
        return np.asarray(2 * components(count, facets.neighbours)[:, None] + [0, 1])

    # Node 2e of the graph is the front of element e, and 2e + 1 its back.
    from_fronts = 2 * facets.neighbours
    from_fronts[facets.clash, 1] += 1
    from_backs = from_fronts ^ 1
    return components(2 * count, np.concatenate([from_fronts, from_backs])).reshape(count, 2)


def shells_of(facets: Facets) -> Shells:
    sides = _sides_of(facets)
    _, first, shell = np.unique(across(np.minimum, sides), return_index=True, return_inverse=True)

    # A shell is closed if it meets each rim and junction an even number of times.
    element, side = np.nonzero(facets.uses[facets.of_element] != 2)
    meetings, meeting = unique_rows(np.column_stack([shell[element], facets.of_element[element, side]]))
    closed = np.bincount(meetings[:, 0], np.bincount(meeting) % 2, len(first)) == 0

    front, back = sides.T
    return Shells(shell, first, closed, against=front > back, two_sided=front != back)


def volumes(corners: Array, shells: Shells, sign: Array | int = 1) -> Array:
    """What each closed shell holds, times the dimension: negative if its normals point inward."""
    arms = corners[:, 0] - corners[shells.first, 0][shells.of_element]
    return np.bincount(shells.of_element, sign * np.einsum("ei,ei->e", scaled_normals(corners), arms))


def flips(corners: Array, shells: Shells) -> Array:
    """Which elements to flip, so that a closed shell faces outward and an open one as most of it did."""
    sign = np.where(shells.against, -1, 1)
    turn = np.where(shells.closed, volumes(corners, shells, sign), np.bincount(shells.of_element, sign)) < 0
    return np.asarray((shells.against ^ turn[shells.of_element]) & shells.two_sided)


def flipped(table: Array, which: Array, corner_count: int | None = None) -> Array:
    """With the last two corners of those elements swapped. Given their number, the table may be over all nodes."""
    corner_count = corner_count or table.shape[1]
    swapped = (0, 2, 1) if corner_count == 3 else (1, 0)
    turned = table.copy()
    turned[which] = table[which][:, reordering(degree_of(table.shape[1], corner_count), swapped)]
    return turned


def inward_element(corners: Array, facets: Facets) -> int | None:
    """One of a closed body whose normals point inward, and which is not the wall of a cavity in another."""
    shells = shells_of(facets)
    inward = np.flatnonzero(shells.closed & (volumes(corners, shells) < 0))
    for shell in inward[:_NESTED_TESTS].tolist():
        others = shells.closed[shells.of_element] & (shells.of_element != shell)
        if winding(corners[others], corners[shells.first[shell]].mean(axis=0)).sum() < 0.5:
            return int(shells.first[shell])
    return None
