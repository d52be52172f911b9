"""The fixed rule of each element, and the quadrature points that it gives.

A rule serves for all sources beyond its reach. It has as many points as the wave needs, or as keep that reach to about
the element's width; so a sliver has more points along it than across.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from dh2._arrays import Array, expand
from dh2._assembly import tuning
from dh2._assembly.elements import LENGTH, MEASURE, WIDTH, Elements, point_in
from dh2._assembly.form import Form
from dh2._assembly.rules import HIGHEST_ACROSS, HIGHEST_DEGREE, WEIGHT, U, V, catalogue
from dh2._assembly.search import Reaching
from dh2._native.compiler import inline
from dh2._native.triples import Triple


class Points(NamedTuple):
    elements: Elements
    nodes: Array  # the catalogue's
    element: Array  # (points,) int32
    node: Array  # (points,) int32

    def where(self, chosen: Array) -> "Points":
        return self._replace(element=self.element[chosen], node=self.node[chosen])

    def shares(self) -> Array:
        """Of each point in its element's measure."""
        return self.nodes[:, WEIGHT][self.node]


class Quadrature(NamedTuple):
    points: Points  # element by element, as they are made
    reaching: Reaching


@inline
def position(points: Points, p: int) -> Triple:
    return point_in(
        points.elements, points.element[p], points.nodes[points.node[p], U], points.nodes[points.node[p], V]
    )


def widest_phases(error: float | Array, linear: bool) -> Array:
    """For each degree, the largest κ·edge at which (κ·edge/4)ⁿ/n! is that error. Linear functions take one order."""
    order = np.arange(HIGHEST_DEGREE + 1) + (0 if linear else 1)
    phases = np.where(order > 0, 4 * np.exp((np.log(error) + gammaln(order + 1)) / np.maximum(order, 1)), -1)
    return np.maximum.accumulate(phases)


def _reaches(form: Form, linear: bool, accuracy: float) -> Array:
    """For each degree, in edges."""
    error = np.full(
        HIGHEST_DEGREE + 1, tuning.POLE_ERROR[linear] * (tuning.POLE_ON_CURVES if form.green.dimension == 2 else 1)
    )
    error[list(tuning.POLE_OF_DEGREE)] *= list(tuning.POLE_OF_DEGREE.values())
    error *= max(1, tuning.POLE_OF_DOUBLE * form.double_share, tuning.POLE_OF_HYPERSINGULAR * bool(form.hypersingular))
    gain = np.log(np.maximum(error / accuracy, tuning.LEAST_GAIN))
    return np.minimum.accumulate(np.sinh(gain / np.arange(1, HIGHEST_DEGREE + 2)) / 2)


def _phases(form: Form, linear: bool, accuracy: float) -> Array:
    error = np.resize(tuning.WAVE_ERROR[linear], HIGHEST_DEGREE + 1)
    if form.green.dimension == 2:
        return widest_phases(accuracy, linear)
    return widest_phases(accuracy / error / (tuning.WAVE_OF_HYPERSINGULAR if form.mostly_hypersingular else 1), False)


def _rules(form: Form, elements: Elements, linear: bool, demand: tuple[float, float], least: Array | int = 0) -> Array:
    """For an accuracy, and a reach of at most so many widths; with at least these (2, elements) degrees."""
    if elements.corner_count == 1:
        return np.zeros(len(elements.facts), np.int64)
    (accuracy, widths), sides = demand, elements.facts[:, [LENGTH, WIDTH]].T.copy()
    wanted = np.maximum(widths * sides[elements.corner_count - 2], tuning.REACH_IN_LENGTHS * sides[0])
    wanted *= tuning.widening(accuracy)
    for_poles = np.searchsorted(1 / _reaches(form, linear, accuracy), sides / wanted)
    for_wave = np.searchsorted(_phases(form, linear, accuracy), abs(form.green.wavenumber) * sides)
    degree = np.maximum(np.maximum(for_poles, for_wave), least)
    if form.hypersingular and elements.corner_count == 3:
        degree[0] = np.maximum(degree[0], 4 * (sides[0] ** 2 > 2 * tuning.STRETCHED * elements.facts[:, MEASURE]))
    along, across = np.clip(degree, [[2], [1 + linear]], [[HIGHEST_DEGREE], [HIGHEST_ACROSS]])
    return np.asarray(catalogue(form.green.dimension).cheapest[along, across])


def _applied(form: Form, elements: Elements, rule: Array, reaches: Array) -> Quadrature:
    rules = catalogue(form.green.dimension)
    along, across = reaches[rules.degrees].T
    reach = np.maximum(along[rule] * elements.facts[:, LENGTH], across[rule] * elements.facts[:, WIDTH])
    node, element = expand(rules.start[rule], np.diff(rules.start)[rule])
    points = Points(elements, rules.nodes, element.astype(np.int32), node.astype(np.int32))
    return Quadrature(points, Reaching(elements, reach))


def quadrature(form: Form, elements: Elements, linear: bool, accuracy: float) -> Quadrature:
    """For a relative error of the matrix, where the entries within reach are exact."""
    rule = _rules(form, elements, linear, (accuracy, tuning.REACH_IN_WIDTHS[linear]))
    return _applied(form, elements, rule, _reaches(form, linear, accuracy))


def quadrature_at_distance(form: Form, elements: Elements, linear: bool, accuracy: float) -> Quadrature:
    """The same for rows that are far from the mesh, where the rules need only resolve the wave."""
    rule = _rules(form, elements, linear, (accuracy, tuning.REACH_AT_DISTANCE))
    return _applied(form, elements, rule, _reaches(form, linear, accuracy))


def quadrature_of_rows(form: Form, elements: Elements, linear: bool, accuracy: float, rival: float = 0) -> Quadrature:
    """The same for whole rows, in which points cost more than close entries do.

    To check a matrix that was built to the accuracy `rival`, no element has the rule that it had there.
    """
    demand = accuracy, tuning.REACH_IN_ROWS
    rule = _rules(form, elements, linear, demand)
    if rival:
        taken = _rules(form, elements, linear, (rival, tuning.REACH_IN_WIDTHS[linear]))
        higher = _rules(
            form, elements, linear, demand, catalogue(form.green.dimension).degrees[taken].T + np.array([[1], [0]])
        )
        rule = np.where(rule == taken, higher, rule)
    return _applied(form, elements, rule, _reaches(form, linear, accuracy))
