"""Choose the fixed rule of each element, and so its quadrature points.

A rule serves for all sources beyond its reach. It has as many points as the wave needs, or as keep that reach to about
the element's width; so a sliver has more points along it than across.
"""

import numpy as np
from scipy.special import gammaln

from dh2._arrays import Array, expand
from dh2._element import tuning
from dh2._element.points import Points, Quadrature, Reaching
from dh2._element.rules import HIGHEST_ACROSS, HIGHEST_DEGREE, Catalogue, catalogue, linear_catalogue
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


def _rules_for(form: Form, elements: Elements, shape_degree: int) -> Catalogue:
    is_linear = elements.are_flat and shape_degree <= 1
    return linear_catalogue(form.green.dimension) if is_linear else catalogue(form.green.dimension)


def _beyond_shapes(by_degree: Array, shape_degree: int, useless: float) -> Array:
    """Shift a table by the degrees that a rule spends on the shape functions."""
    spent = tuning.SPENT_DEGREE[shape_degree]
    return np.concatenate([np.full(spent, useless), by_degree[: len(by_degree) - spent]])


def _reaches(form: Form, shape_degree: int, accuracy: float) -> Array:
    """For each degree of a rule, the distance in edges beyond which it has that accuracy."""
    on_curves = tuning.POLE_ON_CURVES if form.green.dimension == 2 else 1
    error = np.full(HIGHEST_DEGREE + 1, tuning.POLE_ERROR[shape_degree] * on_curves)
    if shape_degree <= 1:
        error[list(tuning.POLE_OF_DEGREE)] *= list(tuning.POLE_OF_DEGREE.values())
    of_hypersingular = tuning.POLE_OF_HYPERSINGULAR if form.hypersingular else 0
    error *= max(1, tuning.POLE_OF_DOUBLE * form.double_share, of_hypersingular)

    gain = np.log(np.maximum(error / accuracy, tuning.LEAST_GAIN))
    reaches = np.minimum.accumulate(np.sinh(gain / np.arange(1, HIGHEST_DEGREE + 2)) / 2)
    return _beyond_shapes(reaches, shape_degree, useless=1e100)


def _phases(form: Form, shape_degree: int, accuracy: float) -> Array:
    """For each degree of a rule, the largest κ·edge at which it has that accuracy."""
    if form.green.dimension == 2:
        return widest_phases(accuracy, shape_degree)
    error = np.resize(tuning.WAVE_ERROR[shape_degree], HIGHEST_DEGREE + 1)
    far_weight = tuning.WAVE_OF_HYPERSINGULAR if form.is_mostly_hypersingular else 1
    return _beyond_shapes(widest_phases(accuracy / error / far_weight, 0), shape_degree, useless=-1)


def _choose_rules(
    form: Form, elements: Elements, shape_degree: int, accuracy: float, widths: float, least: Array | int = 0
) -> Array:
    """Each element's rule in the catalogue, with a reach of at most so many widths.

    `least` are degrees that it must have anyway: (2, elements), along and across.
    """
    if elements.corner_count == 1:
        return np.zeros(elements.size, np.int64)
    edges = elements.facts[:, [LENGTH, WIDTH]].T.copy()
    width = edges[elements.corner_count - 2]  # a segment's is its length
    reach = np.maximum(widths * width, tuning.REACH_IN_LENGTHS * edges[_ALONG]) * tuning.widening(accuracy)

    for_poles = np.searchsorted(1 / _reaches(form, shape_degree, accuracy), edges / reach)
    phases = abs(form.green.wavenumber) * edges * stretch_of(elements.facts[:, BEND])
    for_wave = np.searchsorted(_phases(form, shape_degree, accuracy), phases)
    for_bends = shape_degree + (0 if elements.are_flat else degree_for_bend(elements.facts[:, BEND], accuracy))
    degrees = np.maximum(np.maximum(for_poles, for_wave), np.maximum(for_bends, least))
    if form.hypersingular and elements.corner_count == 3:
        is_stretched = edges[_ALONG] ** 2 > 2 * tuning.STRETCHED * elements.measures
        degrees[_ALONG] = np.maximum(degrees[_ALONG], np.where(is_stretched, 3 + shape_degree, 0))

    along, across = np.clip(
        degrees, [[max(2 * shape_degree, 2)], [max(2 * shape_degree, 1)]], [[HIGHEST_DEGREE], [HIGHEST_ACROSS]]
    )
    return np.asarray(_rules_for(form, elements, shape_degree).cheapest[along, across])


def _points_of(form: Form, elements: Elements, shape_degree: int, accuracy: float, rule: Array) -> Quadrature:
    rules = _rules_for(form, elements, shape_degree)
    along, across = _reaches(form, shape_degree, accuracy)[rules.degrees].T
    reach = np.maximum(along[rule] * elements.facts[:, LENGTH], across[rule] * elements.facts[:, WIDTH])

    node, element = expand(rules.start[rule], np.diff(rules.start)[rule])
    return Quadrature(Points.of(elements, rules.nodes, element, node), Reaching(elements, reach))


def quadrature(form: Form, elements: Elements, shape_degree: int, accuracy: float) -> Quadrature:
    """The points for a build: the matrix has this relative error, if the entries within reach are exact."""
    rule = _choose_rules(form, elements, shape_degree, accuracy, tuning.REACH_IN_WIDTHS[shape_degree])
    return _points_of(form, elements, shape_degree, accuracy, rule)


def quadrature_at_distance(form: Form, elements: Elements, shape_degree: int, accuracy: float) -> Quadrature:
    """The points for rows that are far from the mesh, where the rules need only resolve the wave."""
    rule = _choose_rules(form, elements, shape_degree, accuracy, tuning.REACH_AT_DISTANCE)
    return _points_of(form, elements, shape_degree, accuracy, rule)


def quadrature_of_rows(
    form: Form, elements: Elements, shape_degree: int, accuracy: float, rival: float = 0
) -> Quadrature:
    """The points for whole rows, in which they cost more than close entries do.

    To check a matrix that was built to the accuracy `rival`, no element has the rule that it had there.
    """
    rule = _choose_rules(form, elements, shape_degree, accuracy, tuning.REACH_IN_ROWS)
    if rival:
        of_build = _choose_rules(form, elements, shape_degree, rival, tuning.REACH_IN_WIDTHS[shape_degree])
        one_more_along = _rules_for(form, elements, shape_degree).degrees[of_build].T + np.array([[1], [0]])
        higher = _choose_rules(form, elements, shape_degree, accuracy, tuning.REACH_IN_ROWS, one_more_along)
        rule = np.where(rule == of_build, higher, rule)
    return _points_of(form, elements, shape_degree, accuracy, rule)
