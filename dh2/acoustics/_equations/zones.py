"""The sets of unknowns on each of which a solution must be accurate by itself."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array

from dh2._arrays import Array, unique_rows
from dh2.acoustics._equations.functions import NONE
from dh2.acoustics._equations.numbering import Numbering
from dh2.acoustics._model.boundary import CONTINUOUS
from dh2.acoustics._model.geometry import Geometry


class Zones(NamedTuple):
    """A zone is the unknown values of p, or those of q, on one body, or on a named part's sides in one domain."""

    means: "csr_array[np.float64]"  # (zones, unknowns): each row takes the mean over its zone
    smallest: Array  # for each unknown, the zone with the fewest unknowns that it lies in


def _surfaces(geometry: Geometry) -> tuple[Array, Array]:
    """Pairs of a body, or of a part in one domain, by number; and one of its own sides.

    A surface between two fluids has its unknowns on both sides, and counts once.
    """
    parts = geometry.mesh.parts
    part = np.repeat(np.arange(len(parts)), 2 * np.diff(parts.starts))
    of_parts = (2 * parts.members[:, None] + [0, 1]).ravel()
    in_domain = len(geometry.body_sizes) + part * len(geometry.domains) + geometry.domain.flat[of_parts]
    surface = np.concatenate([geometry.body[: geometry.count].ravel(), in_domain])
    side = np.concatenate([np.arange(2 * geometry.count), of_parts])
    counts = (geometry.is_active & (geometry.is_shown | ~geometry.having(*CONTINUOUS))).flat[side]
    return surface[counts], side[counts]


def zones_of(geometry: Geometry, numbering: Numbering) -> Zones:
    surface, side = _surfaces(geometry)
    is_slope = numbering.is_slope
    tables = numbering.pressure, numbering.base, numbering.slope
    unknown = np.concatenate([each.reshape(2 * geometry.count, -1)[side] for each in tables], axis=1)
    surface = np.broadcast_to(surface[:, None], unknown.shape)[unknown != NONE]
    unknown = unknown[unknown != NONE]

    label, unknown = unique_rows(np.column_stack([2 * surface + is_slope[unknown], unknown]))[0].T
    _, zone, sizes = np.unique(label, return_inverse=True, return_counts=True)
    means = coo_array((1 / sizes[zone], (zone, unknown)), shape=(len(sizes), len(is_slope))).tocsr()

    descending = np.argsort(-sizes[zone], kind="stable")
    smallest = np.zeros(len(is_slope), np.int64)
    smallest[unknown[descending]] = zone[descending]  # the last one written stays
    return Zones(means, smallest)
