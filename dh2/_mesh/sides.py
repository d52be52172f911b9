"""The two sides of each element, and which sides face one wedge of space round a facet.

Side 2e is the front of element e, to which its normal points, and side 2e + 1 is its back.
"""

from typing import Any, NamedTuple

import numpy as np

from dh2._arrays import Array, run_starts, unit
from dh2._element import geometry
from dh2._element.shape_functions import reference_nodes
from dh2._errors import InputError
from dh2._mesh.tables import place_of
from dh2._mesh.topology import Facets

FRONT, BACK = 0, 1

_INWARD = 0.3  # of the way from a facet to the middle of its element: where the element's direction is taken
_NO_WEDGE = 1e-7  # radians


class Links(NamedTuple):
    """Pairs of sides that go on into each other across a facet. At a free rim, they are those of one element."""

    sides: Array  # (links, 2)
    corners: Array  # (links, 2) at which that facet begins in each one's element

    def where(self, chosen: Any) -> "Links":
        return Links(self.sides[chosen], self.corners[chosen])

    @staticmethod
    def joined(*several: "Links") -> "Links":
        return Links(*(np.concatenate(each) for each in zip(*several, strict=True)))


def links_of(cells: Array, nodes: Array, turned: Array, facets: Facets) -> Links:
    """Sort the elements round each facet by their angles, and link neighbours.

    `turned` says of each element whether the order of its corners gives a normal that points to its back.
    """
    corner_count = cells.shape[1]
    facet = facets.of_element.ravel()
    at_junctions = np.flatnonzero(facets.uses[facet] > 2)
    angles = np.zeros(len(facet))
    if len(at_junctions):
        angles[at_junctions] = _angles(cells, nodes, at_junctions, facet[at_junctions])
    order = np.lexsort((angles, facet))

    starts = run_starts(facet[order])
    following = np.arange(1, len(order) + 1)
    following[starts[1:] - 1] = starts[:-1]
    elements, corners = np.divmod(np.column_stack([order, order[following]]), corner_count)
    is_at_junction = facets.uses[facet[order]] > 2
    wedges = (angles[order[following]] - angles[order]) % (2 * np.pi)
    _check_wedges(nodes, elements[is_at_junction, 0], wedges[is_at_junction])

    # A wedge lies ahead of its first element, towards larger angles, and behind its second.
    ahead = _runs_backward(cells)[elements, corners] ^ turned[elements]
    return Links(2 * elements + (ahead ^ np.array([False, True])), corners)


def _runs_backward(cells: Array) -> Array:
    """(elements, corners): whether larger angles round each facet lie behind the element."""
    if cells.shape[1] == 2:
        return np.broadcast_to([True, False], cells.shape)
    return np.asarray(cells > np.roll(cells, -1, axis=1))


def _angles(cells: Array, nodes: Array, uses: Array, facet: Array) -> Array:
    """Of these uses of facets, as element · corners + corner. In 3D they turn about the way to the higher vertex."""
    corner_count = cells.shape[1]
    element, corner = np.divmod(uses, corner_count)
    at_corners = reference_nodes(1, corner_count)
    at_facets = at_corners if corner_count == 2 else (at_corners + np.roll(at_corners, -1, axis=0)) / 2
    within = at_facets + _INWARD * (reference_nodes(0, corner_count) - at_facets)
    places = geometry.positions_in_each(nodes[element], np.stack([at_facets[corner], within[corner]], axis=1))
    inward = places[:, 1] - places[:, 0]
    if corner_count == 2:
        return np.asarray(np.arctan2(inward[:, 1], inward[:, 0]))

    axis = unit(nodes[element, (corner + 1) % 3] - nodes[element, corner])
    axis[_runs_backward(cells[element])[np.arange(len(uses)), corner]] *= -1
    _, first, number = np.unique(facet, return_index=True, return_inverse=True)
    at_quarter_turn = unit(np.cross(axis, inward))[first][number]
    at_no_turn = np.cross(at_quarter_turn, axis)
    return np.asarray(np.arctan2((inward * at_quarter_turn).sum(axis=1), (inward * at_no_turn).sum(axis=1)))


def _check_wedges(nodes: Array, elements: Array, wedges: Array) -> None:
    closed_up = elements[np.minimum(wedges, 2 * np.pi - wedges) < _NO_WEDGE]
    if len(closed_up):
        raise InputError(
            f"Two elements lie on each other near {place_of(nodes[closed_up[0]].mean(axis=0))}. Where bodies touch, "
            "or a patch lies on a wall, mesh the surface that they share once."
        )
