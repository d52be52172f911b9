"""Choose the fixed rule of each element, and so its quadrature points.

A rule serves for all sources beyond its reach. It has as many points as the wave needs, or as keep that reach to about
the element's width; so a sliver has more points along it than across.
"""

import numpy as np
from scipy.special import gammaln

from dh2._arrays import Array, expand
from dh2._element import tuning
from dh2._element.points import Points, Quadrature, Reaching
from dh2._element.rules import HIGHEST_ACROSS, HIGHEST_DEGREE, catalogue, linear_catalogue
from dh2._element.table import BEND, LENGTH, WIDTH, Elements
from dh2._helmholtz.form import Form

_ALONG = 0  # the first index of a pair of degrees, or of edges; the other is across


def widest_phases(error: float | Array, shape_degree: int) -> Array:
    """For each degree of a rule, the largest κ·edge at which the wave's Taylor term (κ·edge/4)ⁿ/n! is that error."""
    order = np.arange(HIGHEST_DEGREE + 1) + 1 - shape_degree
    phases = 4 * np.exp((np.log(error) + gammaln(order + 1)) / np.maximum(order, 1))
    return np.maximum.accumulate(np.where(order > 0, phases, -1))


def stretch_of(bends: Array) -> Array:
    """How much longer than its chord a wave finds an element."""
    return np.asarray(1 + tuning.STRETCH_OF_BEND * bends)


def degree_for_bend(bends: Array, accuracy: float) -> Array:
    """What the Jacobian and the normal need of a rule, beyond the shape functions."""
    distances = 1 / (tuning.POLE_OF_BEND * bends + 1e-300)
    degrees = np.log(max(tuning.BEND_ERROR / accuracy, 1)) / np.arcsinh(2 * distances)
    return np.asarray(np.minimum(degrees, tuning.MOST_FOR_A_BEND), np.int64)


def _shifted(by_degree: Array, spent: int, useless: float) -> Array:
    """A table by a rule's degree, of which so much is spent on the shape functions."""
    return np.concatenate([np.full(spent, useless), by_degree[: len(by_degree) - spent]])


def _reaches_for(error: Array, accuracy: float) -> Array:
    """For each degree that is left for the kernel, the distance in edges at which that error has fallen so far."""
    gain = np.log(np.maximum(error / accuracy, tuning.LEAST_GAIN))
    return np.minimum.accumulate(np.sinh(gain / np.arange(1, HIGHEST_DEGREE + 2)) / 2)


def _reaches_in_a_matrix(form: Form, shape_degree: int, accuracy: float) -> Array:
    on_curves = tuning.POLE_ON_CURVES if form.green.dimension == 2 else 1
    error = np.full(HIGHEST_DEGREE + 1, tuning.POLE_ERROR[shape_degree] * on_curves)
    if shape_degree <= 1:
        error[list(tuning.POLE_OF_DEGREE)] *= list(tuning.POLE_OF_DEGREE.values())
    of_hypersingular = tuning.POLE_OF_HYPERSINGULAR if form.hypersingular else 0
    error *= max(1, tuning.POLE_OF_DOUBLE * form.double_share, of_hypersingular)
    return _shifted(_reaches_for(error, accuracy), tuning.SPENT_DEGREE[shape_degree], useless=1e100)


def _reaches_for_a_point(form: Form, shape_degree: int, accuracy: float) -> Array:
    error = np.full(HIGHEST_DEGREE + 1, tuning.POLE_AT_A_POINT * max(1, tuning.POLE_OF_DOUBLE * form.double_share))
    return _shifted(_reaches_for(error, accuracy), shape_degree, useless=1e100)


class _Rules:
    """The rules of some elements, for one accuracy. `reaches` has each degree's, in edges."""

    def __init__(self, form: Form, elements: Elements, shape_degree: int, accuracy: float, reaches: Array) -> None:
        self._form = form
        self._elements = elements
        self._shape_degree = shape_degree
        self._accuracy = accuracy
        self._reaches = reaches
        is_linear = elements.are_flat and shape_degree <= 1
        self.catalogue = linear_catalogue(form.green.dimension) if is_linear else catalogue(form.green.dimension)

    @staticmethod
    def of_matrix(form: Form, elements: Elements, shape_degree: int, accuracy: float) -> "_Rules":
        return _Rules(form, elements, shape_degree, accuracy, _reaches_in_a_matrix(form, shape_degree, accuracy))

    def _phases(self) -> Array:
        """For each degree of a rule, the largest κ·edge at which it has the accuracy."""
        if self._form.green.dimension == 2:
            return widest_phases(self._accuracy, self._shape_degree)
        error = np.resize(tuning.WAVE_ERROR[self._shape_degree], HIGHEST_DEGREE + 1)
        far_weight = tuning.WAVE_OF_HYPERSINGULAR if self._form.is_mostly_hypersingular else 1
        phases = widest_phases(self._accuracy / error / far_weight, 0)
        return _shifted(phases, tuning.SPENT_DEGREE[self._shape_degree], useless=-1)

    def choose(self, widths: float, least: Array | int = 0) -> Array:
        """Each element's rule in the catalogue, with a reach of at most so many widths.

        `least` are degrees that it must have anyway: (2, elements), along and across.
        """
        elements = self._elements
        shape_degree = self._shape_degree
        if elements.corner_count == 1:
            return np.zeros(elements.size, np.int64)
        edges = elements.facts[:, [LENGTH, WIDTH]].T.copy()
        width = edges[elements.corner_count - 2]  # a segment's is its length
        reach = np.maximum(widths * width, tuning.REACH_IN_LENGTHS * edges[_ALONG]) * tuning.widening(self._accuracy)
        degrees = np.maximum(np.searchsorted(1 / self._reaches, edges / reach), least)
        if not elements.are_flat:
            bends = elements.facts[:, BEND]
            degrees = np.maximum(degrees, shape_degree + degree_for_bend(bends, self._accuracy))
            edges = edges * stretch_of(bends)
        degrees = np.maximum(degrees, np.searchsorted(self._phases(), abs(self._form.green.wavenumber) * edges))
        if self._form.hypersingular and elements.corner_count == 3:
            is_stretched = elements.lengths**2 > 2 * tuning.STRETCHED * elements.measures
            degrees[_ALONG] = np.maximum(degrees[_ALONG], np.where(is_stretched, 3 + shape_degree, 0))
        lowest = np.maximum([[2], [1]], 2 * shape_degree)
        along, across = np.clip(degrees, lowest, [[HIGHEST_DEGREE], [HIGHEST_ACROSS]])
        return np.asarray(self.catalogue.cheapest[along, across])

    def points(self, rule: Array) -> Quadrature:
        elements = self._elements
        rules = self.catalogue
        along, across = self._reaches[rules.degrees].T
        reach = np.maximum(along[rule] * elements.facts[:, LENGTH], across[rule] * elements.facts[:, WIDTH])
        node, element = expand(rules.start[rule], np.diff(rules.start)[rule])
        return Quadrature(Points.of(elements, rules.nodes, element, node), Reaching(elements, reach))


def quadrature(form: Form, elements: Elements, shape_degree: int, accuracy: float) -> Quadrature:
    """The points for a build: the matrix has this relative error, if the entries within reach are exact."""
    rules = _Rules.of_matrix(form, elements, shape_degree, accuracy)
    return rules.points(rules.choose(tuning.REACH_IN_WIDTHS[shape_degree]))


def quadrature_at_distance(form: Form, elements: Elements, shape_degree: int, accuracy: float) -> Quadrature:
    """The points for rows that are far from the mesh, where the rules need only resolve the wave."""
    rules = _Rules.of_matrix(form, elements, shape_degree, accuracy)
    return rules.points(rules.choose(tuning.REACH_AT_DISTANCE))


def quadrature_for_points(form: Form, elements: Elements, shape_degree: int, accuracy: float) -> Quadrature:
    """The points for rows that are points anywhere. Those have no close entries that would outweigh the rest."""
    rules = _Rules(form, elements, shape_degree, accuracy, _reaches_for_a_point(form, shape_degree, accuracy))
    return rules.points(rules.choose(tuning.REACH_IN_ROWS))


def quadrature_of_rows(
    form: Form, elements: Elements, shape_degree: int, accuracy: float, rival: float = 0
) -> Quadrature:
    """The points for whole rows, in which they cost more than close entries do.

    To check a matrix that was built to the accuracy `rival`, no element has the rule that it had there.
    """
    rules = _Rules.of_matrix(form, elements, shape_degree, accuracy)
    rule = rules.choose(tuning.REACH_IN_ROWS)
    if rival:
        of_build = _Rules.of_matrix(form, elements, shape_degree, rival).choose(tuning.REACH_IN_WIDTHS[shape_degree])
        one_more_along = rules.catalogue.degrees[of_build].T + np.array([[1], [0]])
        rule = np.where(rule == of_build, rules.choose(tuning.REACH_IN_ROWS, one_more_along), rule)
    return rules.points(rule)
