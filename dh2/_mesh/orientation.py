"""Which way elements face. A patch is what manifold edges connect."""

from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, across, unique_rows
from dh2._mesh.geometry import scaled_normals, winding
from dh2._mesh.topology import Facets, components

_NESTED_TESTS = 50  # inward patches that are looked at, since each costs a pass over the mesh


class Patches(NamedTuple):
    of_element: Array
    first: Array  # an element of each patch
    closed: Array  # of each patch
    against: Array  # of each element: whether it must be flipped to agree with its patch's first
    two_sided: Array  # of each element: whether its patch can be oriented


def patches_of(facets: Facets) -> Patches:
    """In the graph, node 2e is element e as it is, and 2e + 1 is it flipped."""
    count = len(facets.of_element)
    if facets.clash.any():
        links = 2 * facets.neighbours + np.column_stack([0 * facets.clash, facets.clash])
        sheet = components(2 * count, np.concatenate([links, links ^ 1])).reshape(count, 2)
    else:
        sheet = 2 * components(count, facets.neighbours)[:, None] + [0, 1]
    first, patch = np.unique(across(np.minimum, sheet), return_index=True, return_inverse=True)[1:]
    element, side = np.nonzero(facets.uses[facets.of_element] != 2)
    meetings, meeting = unique_rows(np.column_stack([patch[element], facets.of_element[element, side]]))
    closed = np.bincount(meetings[:, 0], np.bincount(meeting) % 2, len(first)) == 0
    return Patches(patch, first, closed, sheet[:, 0] > sheet[:, 1], sheet[:, 0] != sheet[:, 1])


def volumes(corners: Array, patches: Patches, sign: Array | int = 1) -> Array:
    """What each closed patch holds, times the dimension: negative if its normals point inward."""
    arms = corners[:, 0] - corners[patches.first, 0][patches.of_element]
    return np.bincount(patches.of_element, sign * np.einsum("ei,ei->e", scaled_normals(corners), arms))


def flips(corners: Array, patches: Patches) -> Array:
    """Which elements to flip, so that a closed patch faces outward and an open one as most of it did."""
    sign = np.where(patches.against, -1, 1)
    turn = np.where(patches.closed, volumes(corners, patches, sign), np.bincount(patches.of_element, sign)) < 0
    return np.asarray((patches.against ^ turn[patches.of_element]) & patches.two_sided)


def flipped(elements: Array, which: Array) -> Array:
    turned = elements.copy()
    turned[which, -2:] = elements[which, :-3:-1]
    return turned


def inward_element(corners: Array, facets: Facets) -> int | None:
    """One of a closed body whose normals point inward, and which is not the wall of a cavity in another."""
    patches = patches_of(facets)
    for patch in np.flatnonzero(patches.closed & (volumes(corners, patches) < 0))[:_NESTED_TESTS].tolist():
        others = patches.closed[patches.of_element] & (patches.of_element != patch)
        if winding(corners[others], corners[patches.first[patch]].mean(axis=0)).sum() < 0.5:
            return int(patches.first[patch])
    return None
