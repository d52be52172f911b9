"""The sets of unknowns on each of which a solution must be accurate by itself."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array

from dh2._arrays import Array, unique_rows
from dh2.acoustics._equations.functions import NONE
from dh2.acoustics._model.geometry import Geometry


class Zones(NamedTuple):
    """A zone is the unknown values of p, or those of q, on one body or sheet, or on one named part of the mesh."""

    means: "csr_array[np.float64]"  # (zones, unknowns): each row takes the mean over its zone
    smallest: Array  # for each unknown, the zone with the fewest unknowns that it lies in


def _surfaces(geometry: Geometry) -> tuple[Array, Array]:
    """Pairs of a body, a sheet or a part, by number, and one of its own elements."""
    parts = geometry.mesh.parts
    part = np.repeat(np.arange(len(parts)), np.diff(parts.starts))
    body = geometry.shell[: geometry.count] + 1  # all that lies in mirrors is one body, with the number 0
    return np.concatenate([body, body.max() + 1 + part]), np.concatenate([np.arange(geometry.count), parts.members])


def zones_of(geometry: Geometry, nodes: Array, second: Array, is_slope: Array) -> Zones:
    """From the nodes of the own elements, each node's second unknown, and which unknowns are values of q."""
    surface, element = _surfaces(geometry)
    node = nodes[element]
    surface = np.broadcast_to(surface[:, None], node.shape)[node != NONE]
    node = node[node != NONE]

    has_second = second[node] != NONE
    unknown = np.concatenate([node, second[node[has_second]]])
    label = 2 * np.concatenate([surface, surface[has_second]]) + is_slope[unknown]
    label, unknown = unique_rows(np.column_stack([label, unknown]))[0].T
    _, zone, sizes = np.unique(label, return_inverse=True, return_counts=True)
    means = coo_array((1 / sizes[zone], (zone, unknown)), shape=(len(sizes), len(is_slope))).tocsr()

    descending = np.argsort(-sizes[zone], kind="stable")
    smallest = np.zeros(len(is_slope), np.int64)
    smallest[unknown[descending]] = zone[descending]  # the last one written stays
    return Zones(means, smallest)
