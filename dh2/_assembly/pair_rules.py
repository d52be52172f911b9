"""Which rule a pair of elements gets, for a relative accuracy. One rule is run, and none is tried.

A pair's kind is one of: a rule of the catalogue on each element, from their gap and the wave; an angular and a radial
rule, for elements that touch; or GRADED, where either would need too many points.
"""

import math
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._assembly import contact, tuning
from dh2._assembly.contact import AS_GIVEN, Pair
from dh2._assembly.elements import LENGTH, MEASURE, WIDTH, Elements
from dh2._assembly.form import Form
from dh2._assembly.graded_rules import Grading
from dh2._assembly.points import widest_phases
from dh2._assembly.rules import HIGHEST_ACROSS, HIGHEST_DEGREE, WEIGHT, Catalogue, U, V, catalogue
from dh2._assembly.touching_rules import ANGULAR_WEIGHT, CHANGE, ORDERS, ORIGIN, RADIAL_COUNTS, Touching, touching
from dh2._native.compiler import inline, inner, signed, unsigned
from dh2._native.triples import Triple

# The columns of a pair's rule: the point in x, the point in y, the weight, and the weight times each product of a
# shape function of x and one of y, with y's first.
ROW_U, ROW_V, COLUMN_U, COLUMN_V, PAIR_WEIGHT, PRODUCTS, RULE_COLUMNS = 0, 1, 2, 3, 4, 5, 14
GRADED, _TOUCHING = 0, 1
_APART = _TOUCHING + 3 * len(ORDERS) * RADIAL_COUNTS
_STEPS, _TABLE = 32, 1024  # the tables of degrees have so many entries a unit, and so many in all


class PairRules(NamedTuple):
    accuracy: float
    linear: bool  # whether either side is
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


def _tables(form: Form, linear: bool, asked: float, slivers: int) -> tuple[Array, ...]:
    on_curve, ratio, hypersingular = (
        form.green.dimension == 2,
        np.arange(1, _TABLE + 1) / _STEPS,
        bool(form.hypersingular),
    )
    accuracy = asked / tuning.SLIVER_ERRORS[hypersingular][slivers]
    allowed = accuracy / (tuning.PAIR_ON_CURVES if on_curve else 1)
    gain = max(1, tuning.PAIR_OF_DOUBLE * form.double_share, tuning.PAIR_OF_HYPERSINGULAR * hypersingular) / allowed

    pole = math.log(max(gain * tuning.PAIR_POLE_ERROR[linear], tuning.LEAST_GAIN))
    degrees = np.append(np.ceil(pole / np.arcsinh(2 / ratio[:-1])).astype(np.int64) - (not linear), HIGHEST_DEGREE + 1)
    wave = np.searchsorted(
        widest_phases(allowed / np.resize(tuning.PAIR_WAVE_ERROR, HIGHEST_DEGREE + 1), linear), ratio
    )

    wanted = gain * tuning.ANGULAR_ERROR[linear]
    angular = np.log(np.maximum(wanted * np.array([[tuning.AT_A_CORNER], [1]]), tuning.LEAST_GAIN))
    opening = np.cosh(angular / (2 * np.array(ORDERS) - linear))
    radial = (np.searchsorted(widest_phases(allowed / tuning.RADIAL_ERROR, False), ratio) + 3 + linear) // 2
    if on_curve:
        radial = (radial + 1) // 2 + math.ceil(0.4 * accuracy**-0.125)

    of_double = accuracy / tuning.GRADED_ERROR[True] / max(form.double_share**2, 1e-3), tuning.STRENGTH[True]
    of_both = min(of_double, (accuracy / tuning.GRADED_ERROR[on_curve], tuning.STRENGTH[on_curve]))
    return degrees, wave, np.minimum(radial, RADIAL_COUNTS), opening, np.array([*of_both, *of_double])


def pair_rules(form: Form, linear: bool, accuracy: float) -> PairRules:
    dimension, classes = form.green.dimension, range(len(tuning.SLIVER_ASPECTS) + 1)
    tables = zip(*(_tables(form, linear, accuracy, slivers) for slivers in classes), strict=True)
    return PairRules(accuracy, linear, catalogue(dimension), touching(dimension, linear), *map(np.array, tables))


class Demand(NamedTuple):
    """What the tables are read by, for one pair."""

    wavenumber: float
    slivers: int


@inline
def _slivers(elements: Elements, e: int) -> int:
    """The class, by the longest edge over the height upon it."""
    square = elements.facts[e, LENGTH] * elements.facts[e, LENGTH] * (elements.corner_count == 3)
    twice = 2 * elements.facts[e, MEASURE]
    return signed(square > tuning.SLIVER_ASPECTS[0] * twice) + signed(square > tuning.SLIVER_ASPECTS[1] * twice)


@inline
def demand_of(wavenumber: float, pair: Pair) -> Demand:
    return Demand(wavenumber, max(_slivers(pair.x, pair.i), _slivers(pair.y, pair.j)))


@inline
def _looked_up(table: Array, demand: Demand, ratio: float) -> int:
    return int(table[unsigned(demand.slivers), unsigned(signed(min(ratio * _STEPS, _TABLE - 1.0)))])


@inline
def grading_for(rules: PairRules, demand: Demand, length: float, only_double: bool) -> Grading:
    """Of a line of that length."""
    accuracy, strength = (
        rules.grading[demand.slivers, 2 * only_double],
        rules.grading[demand.slivers, 2 * only_double + 1],
    )
    accuracy, wave = min(accuracy, 0.02), _looked_up(rules.wave_degree, demand, demand.wavenumber * length)
    return Grading(accuracy, strength, math.exp(math.log(accuracy) / strength), float(wave))


@inline
def _rule_of(rules: PairRules, demand: Demand, elements: Elements, e: int, clear: Triple) -> int:
    """-1 if there is none. An edge whose ends clear a slab by a and b has no singularity within the ellipse whose minor
    axis is 2√(ab)."""
    if elements.corner_count == 1:
        return 0
    length, width = elements.facts[e, LENGTH], elements.facts[e, WIDTH]
    beyond = min(clear[1], clear[2]) if elements.corner_count == 3 else clear[1]
    along = _looked_up(rules.pole_degree, demand, length / math.sqrt(clear[0] * beyond))
    across = _looked_up(rules.pole_degree, demand, width / math.sqrt(clear[1] * clear[2]))
    along = max(along, _looked_up(rules.wave_degree, demand, demand.wavenumber * length), 2)
    across = max(across, _looked_up(rules.wave_degree, demand, demand.wavenumber * width))
    return -1 if along > HIGHEST_DEGREE or across > HIGHEST_ACROSS else int(rules.of_elements.cheapest[along, across])


@inline
def _size(start: Array, rule: int) -> int:
    return int(start[rule + 1] - start[rule])


@inline
def _apart(rules: PairRules, demand: Demand, pair: Pair, direction: Triple) -> tuple[int, int]:
    """The kind, and its points."""
    of_x, of_y = contact.clearances(pair, direction)
    if contact.least(of_x) > 1e-100:
        a, b = _rule_of(rules, demand, pair.x, pair.i, of_x), _rule_of(rules, demand, pair.y, pair.j, of_y)
        if min(a, b) >= 0:
            start = rules.of_elements.start
            return _APART + a * (len(start) - 1) + b, _size(start, a) * _size(start, b)
    return GRADED, tuning.MOST_POINTS + 1


@inline
def _touching(rules: PairRules, demand: Demand, pair: Pair, shared: int, ordering: int) -> int:
    opening, lengths = (
        contact.opening(pair, shared, ordering),
        (pair.x.facts[pair.i, LENGTH], pair.y.facts[pair.j, LENGTH]),
    )
    least_order = _looked_up(rules.wave_degree, demand, demand.wavenumber * max(lengths)) // 2 + 1
    span = max(lengths) if shared == pair.x.corner_count else lengths[0] + lengths[1]
    radial = (shared - 1) * RADIAL_COUNTS + _looked_up(rules.radial_count, demand, demand.wavenumber * span) - 1
    for order in range(len(ORDERS)):
        if opening >= rules.least_opening[demand.slivers, min(shared - 1, 1), order] and ORDERS[order] >= least_order:
            angular = (shared - 1) * len(ORDERS) + order
            points = _size(rules.of_touching.angular_start, angular) * _size(rules.of_touching.radial_start, radial)
            return (
                _TOUCHING + angular * RADIAL_COUNTS + radial % RADIAL_COUNTS
                if points <= tuning.MOST_TOUCHING_POINTS
                else GRADED
            )
    return GRADED


@inline
def choose(rules: PairRules, wavenumber: float, pair: Pair) -> tuple[int, int, int]:
    """The kind, the corners that are shared, and the ordering of the corners that the rule assumes."""
    direction, demand = contact.between(pair), demand_of(wavenumber, pair)
    kind, points = _apart(rules, demand, pair, direction)
    if points > 300:
        shared, ordering = contact.shared_corners(pair)
        if shared:
            kind = _touching(rules, demand, pair, shared, ordering)
            return kind, shared, AS_GIVEN if kind == GRADED else ordering
        kind, points = _apart(rules, demand, pair, contact.widest_slab(pair, direction))
    return kind if points <= tuning.MOST_POINTS else GRADED, signed(0), AS_GIVEN


@inline
def put_point(rule: Array, q: int, place: tuple[float, float, float, float], weight: float) -> None:
    rule[q, ROW_U], rule[q, ROW_V], rule[q, COLUMN_U], rule[q, COLUMN_V] = place
    rule[q, PAIR_WEIGHT] = weight
    for b, of_y in enumerate((1 - place[2] - place[3], place[2], place[3])):
        for a, of_x in enumerate((1 - place[0] - place[1], place[0], place[1])):
            rule[q, PRODUCTS + 3 * b + a] = weight * of_y * of_x


@inner
def write_rule(rules: PairRules, kind: int, rule: Array) -> int:
    """Returns its points."""
    q = 0
    if kind >= _APART:
        start, nodes = rules.of_elements.start, rules.of_elements.nodes
        a, b = divmod(kind - _APART, len(start) - 1)
        for m in range(start[a], start[a + 1]):
            for n in range(start[b], start[b + 1]):
                place = nodes[m, U], nodes[m, V], nodes[n, U], nodes[n, V]
                put_point(rule, q, place, nodes[m, WEIGHT] * nodes[n, WEIGHT])
                q += 1
        return q
    table, (angular, radial) = rules.of_touching, divmod(kind - _TOUCHING, RADIAL_COUNTS)
    radial += angular // len(ORDERS) * RADIAL_COUNTS
    for m in range(table.radial_start[radial], table.radial_start[radial + 1]):
        xi, weight = table.radial[m, 0], table.radial[m, 1]
        for n in range(table.angular_start[angular], table.angular_start[angular + 1]):
            origin, change = table.angular[n, ORIGIN:], table.angular[n, CHANGE:]
            place = (
                origin[0] + xi * change[0],
                origin[1] + xi * change[1],
                origin[2] + xi * change[2],
                origin[3] + xi * change[3],
            )
            put_point(rule, q, place, weight * table.angular[n, ANGULAR_WEIGHT])
            q += 1
    return q
