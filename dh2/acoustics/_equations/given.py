"""From the values of a model's conditions to what they give at the pieces of its own elements."""

import functools

import numpy as np

from dh2._arrays import Array
from dh2._element import geometry as element_geometry
from dh2._element.flat.geometry import measures
from dh2._element.rules import WEIGHT, element_rule
from dh2._element.shape_functions import shape_values
from dh2.acoustics._equations.fans import Fans
from dh2.acoustics._model.boundary import ADMITTING, DIRICHLET, MOTION, Values
from dh2.acoustics._model.geometry import Geometry


class Given:
    """Its results are (own elements, 2, shapes), or can be broadcast to that."""

    def __init__(self, geometry: Geometry, fans: Fans, degree: int) -> None:
        self._geometry = geometry
        self._fans = fans
        self._degree = degree
        self._is_active = geometry.is_active[: geometry.count, :, None]

    def _on_sides(self, values: Values, quantity: str) -> Array:
        return np.asarray(values.on_sides(quantity, self._geometry.groups)[:, :, None] * self._is_active)

    def admittance(self, values: Values) -> Array:
        return np.where(
            self._geometry.having(*ADMITTING)[: self._geometry.count, :, None], self._on_sides(values, "admittance"), 0
        )

    def pressure(self, values: Values) -> Array:
        """On each knot the mean, by area, of its sides' that have one."""
        geometry = self._geometry
        fans = self._fans
        if not values.given["pressure"]:
            return np.zeros((1, 1, 1), complex)
        is_dirichlet = geometry.acting(*DIRICHLET)[: geometry.count]
        knots = fans.at_pieces(fans.knot)[is_dirichlet]
        areas = measures(geometry.own_corners)[np.nonzero(is_dirichlet)[0], None]
        totals = np.zeros(fans.count, complex)
        weights = np.zeros(fans.count)
        np.add.at(totals, knots, areas * self._on_sides(values, "pressure")[is_dirichlet])
        np.add.at(weights, knots, areas)
        means = (totals / np.where(weights > 0, weights, 1))[fans.knot]
        return fans.at_pieces(np.where(fans.in_knot_with(fans.vanishes), 0, means), 0)

    def velocity(self, values: Values) -> Array:
        velocity = self._on_sides(values, "velocity")
        return np.asarray(velocity * self._shares_of_motion) if MOTION in self._geometry.groups.kinds else velocity

    @functools.cached_property
    def unit_velocities(self) -> Array:
        """With an axis in front for the drivers: the velocity while that one alone moves, at 1 m/s."""
        groups = self._geometry.groups
        is_moved = groups.drivers[groups.of_side] == np.arange(groups.driver_count)[:, None, None]
        return np.asarray(
            (is_moved * groups.shares[groups.of_side])[..., None] * self._is_active * self._shares_of_motion
        )

    @functools.cached_property
    def _shares_of_motion(self) -> Array:
        """The normal's component along a part's motion, and elsewhere 1. It is projected, so its flux is exact."""
        geometry = self._geometry
        dimension = geometry.mesh.dimension
        element, side = np.nonzero(geometry.having(MOTION)[: geometry.count])
        nodes = geometry.own_nodes[element]
        rule = element_rule(dimension, self._degree + 2 * geometry.mesh.order)
        directions = geometry.groups.directions[geometry.group[element, side]] * (1 - 2 * side)[:, None]
        components = np.einsum("eqi,ei->eq", element_geometry.scaled_normals(nodes, rule), directions)
        loads = (components * rule[:, WEIGHT]) @ shape_values(self._degree, dimension, rule)

        shares = np.ones((geometry.count, 2, loads.shape[1]))
        masses = element_geometry.local_masses(nodes, self._degree, self._degree)
        shares[element, side] = np.linalg.solve(masses, loads[:, :, None])[:, :, 0]
        return shares
