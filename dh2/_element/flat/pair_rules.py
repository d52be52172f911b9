"""Choose the rule for a pair of elements, for a relative accuracy. One rule is run, and none is tried.

A pair's kind is one of: a rule of the catalogue on each element, from their gap and the wave; an angular and a radial
rule, for elements that touch; or GRADED, where either would need too many points.
"""

import math
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._element import contact, tuning
from dh2._element.contact import AS_GIVEN, Pair
from dh2._element.graded_rules import Grading
from dh2._element.point_rules import widest_phases
from dh2._element.rules import HIGHEST_ACROSS, HIGHEST_DEGREE, WEIGHT, Catalogue, U, V, linear_catalogue
from dh2._element.table import LENGTH, MEASURE, WIDTH, Elements
from dh2._element.touching_rules import ANGULAR_WEIGHT, CHANGE, ORDERS, ORIGIN, RADIAL_COUNTS, Touching, touching
from dh2._helmholtz.form import Form
from dh2._native.compiler import inline, inner, signed, unsigned
from dh2._native.triples import Triple

# The columns of a pair's rule:
ROW_U, ROW_V, COLUMN_U, COLUMN_V, PAIR_WEIGHT = range(5)
PRODUCTS = 5  # nine: the weight times shape function b of y and a of x, at 3b + a
RULE_COLUMNS = 14

# The first kind of each sort:
GRADED = 0
_TOUCHING = 1
_APART = _TOUCHING + 3 * len(ORDERS) * RADIAL_COUNTS

_NO_RULE = -1

# Tables are read by a ratio, such as κ·edge. They have an entry for each of these.
_STEPS_A_UNIT = 32
_TABLE_LENGTH = 1024
_RATIOS = np.arange(1, _TABLE_LENGTH + 1) / _STEPS_A_UNIT


class PairRules(NamedTuple):
    """All rules, and the tables that choose among them."""

    accuracy: float
    shape_degree: int  # the higher of the two sides'
    of_elements: Catalogue
    of_touching: Touching
    # Each of the rest has a row for each class of slivers:
    pole_degree: Array  # by edge over distance
    wave_degree: Array  # by κ·edge
    radial_count: Array  # by κ·(both lengths)
    least_opening: Array  # that each of ORDERS serves, at one shared corner and at more
    grading: Array  # a `Grading`'s accuracy and strength; and the same where only the double layer is wanted

    @property
    def kinds(self) -> int:
        return _APART + len(self.of_elements.degrees) ** 2


class _Tables:
    """Makes the rows of `PairRules` for one class of slivers."""

    def __init__(self, form: Form, shape_degree: int, accuracy: float) -> None:
        self._form = form
        self._shape_degree = shape_degree
        self._accuracy = accuracy
        self._on_curve = form.green.dimension == 2
        self._allowed = accuracy / (tuning.PAIR_ON_CURVES if self._on_curve else 1)
        of_hypersingular = tuning.PAIR_OF_HYPERSINGULAR if form.hypersingular else 0
        self._gain = max(1, tuning.PAIR_OF_DOUBLE * form.double_share, of_hypersingular) / self._allowed

    def pole_degree(self) -> Array:
        """The last entry stands for all nearer poles, which no rule resolves."""
        needed = math.log(max(self._gain * tuning.PAIR_POLE_ERROR[self._shape_degree], tuning.LEAST_GAIN))
        degrees = np.ceil(needed / np.arcsinh(2 / _RATIOS[:-1])).astype(np.int64) - 1 + self._shape_degree
        return np.append(degrees, HIGHEST_DEGREE + 1)

    def wave_degree(self) -> Array:
        error = self._allowed / np.resize(tuning.PAIR_WAVE_ERROR, HIGHEST_DEGREE + 1)
        return np.searchsorted(widest_phases(error, self._shape_degree), _RATIOS)

    def radial_count(self) -> Array:
        for_wave = np.searchsorted(widest_phases(self._allowed / tuning.RADIAL_ERROR, 0), _RATIOS)
        count = (for_wave + 3 + self._shape_degree) // 2
        if self._on_curve:
            count = (count + 1) // 2 + math.ceil(0.4 * self._accuracy**-0.125)
        return np.asarray(np.minimum(count, RADIAL_COUNTS))

    def least_opening(self) -> Array:
        at_an_edge = self._gain * tuning.ANGULAR_ERROR[self._shape_degree]
        needed = np.log(np.maximum(at_an_edge * np.array([[tuning.AT_A_CORNER], [1]]), tuning.LEAST_GAIN))
        return np.asarray(np.cosh(needed / (2 * np.array(ORDERS) - self._shape_degree)))

    def grading(self) -> Array:
        strong_accuracy = self._accuracy / tuning.STRONG_GRADED_ERROR
        of_double = strong_accuracy / max(self._form.double_share**2, 1e-3), tuning.STRONG_STRENGTH
        of_single = self._accuracy / tuning.GRADED_ERROR, tuning.STRENGTH
        if self._on_curve:
            of_single = strong_accuracy, tuning.STRONG_STRENGTH
        return np.array([*min(of_double, of_single), *of_double])


def pair_rules(form: Form, shape_degree: int, accuracy: float) -> PairRules:
    sliver_errors = tuning.SLIVER_ERRORS_OF_HYPERSINGULAR if form.hypersingular else tuning.SLIVER_ERRORS
    by_class = [_Tables(form, shape_degree, accuracy / error) for error in sliver_errors]
    return PairRules(
        accuracy,
        shape_degree,
        linear_catalogue(form.green.dimension),
        touching(form.green.dimension, shape_degree),
        pole_degree=np.array([each.pole_degree() for each in by_class]),
        wave_degree=np.array([each.wave_degree() for each in by_class]),
        radial_count=np.array([each.radial_count() for each in by_class]),
        least_opening=np.array([each.least_opening() for each in by_class]),
        grading=np.array([each.grading() for each in by_class]),
    )


class Demand(NamedTuple):
    """What the tables are read by, for one pair."""

    wavenumber: float
    sliver_class: int


@inline
def _sliver_class(elements: Elements, e: int) -> int:
    """By a triangle's aspect: its longest edge over the height upon it."""
    if elements.corner_count < 3:
        return 0
    square = elements.facts[e, LENGTH] * elements.facts[e, LENGTH]
    twice_area = 2 * elements.facts[e, MEASURE]
    is_thin = square > tuning.SLIVER_ASPECTS[0] * twice_area
    is_needle = square > tuning.SLIVER_ASPECTS[1] * twice_area
    return signed(is_thin) + signed(is_needle)


@inline
def demand_of(wavenumber: float, pair: Pair) -> Demand:
    return Demand(wavenumber, max(_sliver_class(pair.x, pair.i), _sliver_class(pair.y, pair.j)))


@inline
def _looked_up(table: Array, demand: Demand, ratio: float) -> int:
    step = signed(min(ratio * _STEPS_A_UNIT, _TABLE_LENGTH - 1.0))
    return int(table[unsigned(demand.sliver_class), unsigned(step)])


@inline
def _degree_for_wave(rules: PairRules, demand: Demand, length: float) -> int:
    return _looked_up(rules.wave_degree, demand, demand.wavenumber * length)


@inline
def grading_for(rules: PairRules, demand: Demand, length: float, only_double: bool) -> Grading:
    """What a graded rule must achieve on a line of that length."""
    column = 2 if only_double else 0
    accuracy = min(rules.grading[demand.sliver_class, column], 0.02)
    strength = rules.grading[demand.sliver_class, column + 1]
    shortest = math.exp(math.log(accuracy) / strength)
    return Grading(accuracy, strength, shortest, float(_degree_for_wave(rules, demand, length)))


@inline
def _rule_of(rules: PairRules, demand: Demand, elements: Elements, e: int, clear: Triple) -> int:
    """The catalogue's rule for an element whose corners clear the other by so much, or _NO_RULE.

    An edge whose ends clear a slab by a and b has no singularity within the ellipse whose minor axis is 2√(ab).
    """
    if elements.corner_count == 1:
        return 0
    length = elements.facts[e, LENGTH]
    width = elements.facts[e, WIDTH]
    at_far_end = min(clear[1], clear[2]) if elements.corner_count == 3 else clear[1]
    along = _looked_up(rules.pole_degree, demand, length / math.sqrt(clear[0] * at_far_end))
    across = _looked_up(rules.pole_degree, demand, width / math.sqrt(clear[1] * clear[2]))
    along = max(along, _degree_for_wave(rules, demand, length), 2)
    across = max(across, _degree_for_wave(rules, demand, width))
    if along > HIGHEST_DEGREE or across > HIGHEST_ACROSS:
        return _NO_RULE
    return int(rules.of_elements.cheapest[along, across])


@inline
def _size(start: Array, rule: int) -> int:
    return int(start[rule + 1] - start[rule])


@inline
def _kind_when_apart(rules: PairRules, demand: Demand, pair: Pair, direction: Triple) -> tuple[int, int]:
    """The kind that the gap along this direction allows, and its number of points."""
    x_clears, y_clears = contact.clearances(pair, direction)
    if contact.least(x_clears) > 1e-100:
        of_x = _rule_of(rules, demand, pair.x, pair.i, x_clears)
        of_y = _rule_of(rules, demand, pair.y, pair.j, y_clears)
        if min(of_x, of_y) > _NO_RULE:
            start = rules.of_elements.start
            return _APART + of_x * (len(start) - 1) + of_y, _size(start, of_x) * _size(start, of_y)
    return GRADED, tuning.MOST_POINTS + 1


@inline
def _kind_when_touching(rules: PairRules, demand: Demand, pair: Pair, shared: int, ordering: int) -> int:
    x_length = pair.x.facts[pair.i, LENGTH]
    y_length = pair.y.facts[pair.j, LENGTH]
    longer = max(x_length, y_length)
    span = longer if shared == pair.x.corner_count else x_length + y_length
    radial = (shared - 1) * RADIAL_COUNTS + _looked_up(rules.radial_count, demand, demand.wavenumber * span) - 1

    opening = contact.opening(pair, shared, ordering)
    least_order = _degree_for_wave(rules, demand, longer) // 2 + 1
    for order in range(len(ORDERS)):
        resolves_poles = opening >= rules.least_opening[demand.sliver_class, min(shared - 1, 1), order]
        if resolves_poles and ORDERS[order] >= least_order:
            angular = (shared - 1) * len(ORDERS) + order
            points = _size(rules.of_touching.angular_start, angular) * _size(rules.of_touching.radial_start, radial)
            if points > tuning.MOST_TOUCHING_POINTS:
                return GRADED
            return _TOUCHING + angular * RADIAL_COUNTS + radial % RADIAL_COUNTS
    return GRADED


@inline
def choose(rules: PairRules, wavenumber: float, pair: Pair) -> tuple[int, int, int]:
    """A pair's kind, the number of corners that are shared, and the ordering of the corners that its rule assumes."""
    direction = contact.between(pair)
    demand = demand_of(wavenumber, pair)
    kind, points = _kind_when_apart(rules, demand, pair, direction)
    if points > tuning.POINTS_WHEN_CLOSE:
        shared, ordering = contact.shared_corners(pair)
        if shared:
            kind = _kind_when_touching(rules, demand, pair, shared, ordering)
            return kind, shared, AS_GIVEN if kind == GRADED else ordering
        kind, points = _kind_when_apart(rules, demand, pair, contact.widest_slab(pair, direction))
    return kind if points <= tuning.MOST_POINTS else GRADED, signed(0), AS_GIVEN


@inline
def put_point(rule: Array, q: int, place: tuple[float, float, float, float], weight: float) -> None:
    """Set row q of a pair's rule."""
    u, v, s, t = place
    rule[q, ROW_U], rule[q, ROW_V], rule[q, COLUMN_U], rule[q, COLUMN_V] = place
    rule[q, PAIR_WEIGHT] = weight
    for b, of_y in enumerate((1 - s - t, s, t)):
        for a, of_x in enumerate((1 - u - v, u, v)):
            rule[q, PRODUCTS + 3 * b + a] = weight * of_y * of_x


@inline
def _write_product_rule(rules: Catalogue, number: int, rule: Array) -> int:
    start = rules.start
    nodes = rules.nodes
    of_x, of_y = divmod(number, len(start) - 1)
    q = 0
    for m in range(start[of_x], start[of_x + 1]):
        for n in range(start[of_y], start[of_y + 1]):
            place = nodes[m, U], nodes[m, V], nodes[n, U], nodes[n, V]
            put_point(rule, q, place, nodes[m, WEIGHT] * nodes[n, WEIGHT])
            q += 1
    return q


@inline
def _write_touching_rule(rules: Touching, number: int, rule: Array) -> int:
    angular, radial = divmod(number, RADIAL_COUNTS)
    radial += angular // len(ORDERS) * RADIAL_COUNTS
    q = 0
    for m in range(rules.radial_start[radial], rules.radial_start[radial + 1]):
        xi = rules.radial[m, 0]
        for n in range(rules.angular_start[angular], rules.angular_start[angular + 1]):
            origin = rules.angular[n, ORIGIN:]
            change = rules.angular[n, CHANGE:]
            place = (
                origin[0] + xi * change[0],
                origin[1] + xi * change[1],
                origin[2] + xi * change[2],
                origin[3] + xi * change[3],
            )
            put_point(rule, q, place, rules.radial[m, 1] * rules.angular[n, ANGULAR_WEIGHT])
            q += 1
    return q


@inner
def write_rule(rules: PairRules, kind: int, rule: Array) -> int:
    """Write out the rule of any kind but GRADED. Returns its number of points."""
    if kind >= _APART:
        return _write_product_rule(rules.of_elements, kind - _APART, rule)
    return _write_touching_rule(rules.of_touching, kind - _TOUCHING, rule)
