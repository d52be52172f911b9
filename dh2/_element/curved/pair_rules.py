"""Choose the rule for each pair of a list, for a relative accuracy. One rule is run, and none is tried.

A pair gets a rule of the catalogue on each element, if they are apart; a rule for touching elements; or a graded one,
where either would need too many points.
"""

import math
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, groups, unique_rows
from dh2._element import tuning as of_flat
from dh2._element.contact import Listed
from dh2._element.curved import graded_pairs, tuning
from dh2._element.curved.closeness import Closeness, closeness_of
from dh2._element.rules import HIGHEST_ACROSS, pair_catalogue
from dh2._element.table import BEND, LENGTH, MEASURE, WIDTH, Elements
from dh2._helmholtz.form import Form

_ALONG, _ACROSS = range(2)
_HIGHEST_ORDER = 24  # of an angular rule
_BEYOND_ALL = 1000  # a degree


class TouchingKind(NamedTuple):
    """The arguments of `touching_rule`, after the dimension."""

    shared: int
    order: int
    smooth_degree: int
    radial_count: int


class Chosen(NamedTuple):
    """The pairs of a list, by their rules."""

    apart: Array  # rows: a pair's number, x's rule and y's
    touching: list[tuple[TouchingKind, Array]]  # each with rows: a pair's number, and its ordering
    graded: Array  # pairs' numbers
    identical: Array  # the numbers of those, among all, that are one element twice


class _Side(NamedTuple):
    """One element of each pair."""

    is_point: bool
    degree: int  # of its shape functions
    phases: Array  # (2, pairs) κ times its length, and its width
    bends: Array
    aspects: Array


class _Difficulty(NamedTuple):
    """What a rule in one variable must resolve, for each pair."""

    gain: Array  # the logarithm of the factor by which its error must fall
    shape_degree: int
    phase: Array
    bend: Array
    ellipse: Array | float = math.inf  # the logarithm of the Bernstein ratio of the kernel's pole

    def degree(self, need: tuning.Need | Array) -> Array:
        """`need` may have a column for each pair."""
        constant, of_shapes, of_wave, of_bend, of_pole = need
        wave = 0.5 * self.phase + 0.8 * np.sqrt(self.phase) * self.gain ** (2 / 3)
        bend = self.gain / np.arcsinh(1 / (self.bend + 1e-300))
        pole = self.gain / (self.ellipse + 1e-9)
        rest = np.sqrt((of_wave * wave) ** 2 + (of_bend * bend) ** 2 + (of_pole * pole) ** 2)
        return np.ceil(np.minimum(constant + of_shapes * self.shape_degree + rest, _BEYOND_ALL)).astype(np.int64)


class PairRules:
    """For one form, between shape functions of these degrees."""

    def __init__(self, form: Form, degrees: tuple[int, int], accuracy: float) -> None:
        self._form = form
        self._degrees = degrees
        self._dimension = form.green.dimension
        self._accuracy = accuracy
        self._catalogue = pair_catalogue(self._dimension)
        self._first_error = tuning.FIRST_ERROR * max(1, tuning.OF_DOUBLE * form.double_share)
        if self._dimension == 2:
            self._first_error *= tuning.ON_CURVES

    def choose(self, listed: Listed) -> Chosen:
        near = closeness_of(listed)
        sides = self._sides(listed)
        gain = self._gains(sides)
        rules, suits_rules = self._rules_when_apart(sides, near, gain)
        apart = np.flatnonzero((near.shared == 0) & suits_rules)
        is_graded = (near.shared == 0) & ~suits_rules

        by_kind = []
        if near.shared.any():
            kinds, suits_kind = self._kinds_when_touching(sides, near, gain)
            touching = np.flatnonzero((near.shared > 0) & suits_kind)
            is_graded |= (near.shared > 0) & ~suits_kind
            distinct, kind = unique_rows(kinds[touching])
            rows = np.column_stack([touching, near.ordering[touching]])
            by_kind = [(TouchingKind(*distinct[number].tolist()), rows[at]) for number, at in groups(kind)]
        identical = np.flatnonzero(near.shared == self._dimension)
        return Chosen(np.column_stack([apart, rules[apart]]), by_kind, np.flatnonzero(is_graded), identical)

    def demands(self, listed: Listed) -> Array:
        """For pairs that get graded rules, with x as the outer element: a row each."""
        x, y = sides = self._sides(listed)
        gain = self._gains(sides)
        accuracy = self._accuracy / self._sliver_errors(sides)
        of_double = self._form.double_share**2 if self._dimension == 3 else 1
        is_strong = of_double > 0.01
        graded_error = of_flat.STRONG_GRADED_ERROR * of_double if is_strong else of_flat.GRADED_ERROR
        degree = max(self._degrees)

        demands = np.empty((len(listed.row), graded_pairs.DEMANDS))
        demands[:, graded_pairs.ACCURACY] = np.minimum(accuracy / graded_error, 0.02)
        demands[:, graded_pairs.STRENGTH] = of_flat.STRONG_STRENGTH if is_strong else of_flat.STRENGTH
        along, across = _Difficulty(gain, degree, x.phases, x.bends).degree(tuning.OUTER)
        demands[:, graded_pairs.DEGREE_ALONG] = along
        demands[:, graded_pairs.DEGREE_ACROSS] = across
        demands[:, graded_pairs.INNER_GAIN] = np.log(tuning.POLAR_ERROR / accuracy)
        inner = _Difficulty(demands[:, graded_pairs.INNER_GAIN], y.degree, y.phases[_ALONG], y.bends)
        demands[:, graded_pairs.INNER_DEGREE] = inner.degree(tuning.INNER)
        return demands

    def _sides(self, listed: Listed) -> tuple[_Side, _Side]:
        of_x, of_y = self._degrees
        return self._side(listed.x, listed.row, of_x), self._side(listed.y, listed.column, of_y)

    def _side(self, elements: Elements, chosen: Array, degree: int) -> _Side:
        facts = elements.facts[chosen].T
        phases = abs(self._form.green.wavenumber) * facts[[LENGTH, WIDTH]]
        aspects = facts[LENGTH] ** 2 / (2 * facts[MEASURE]) if elements.corner_count == 3 else np.zeros(len(chosen))
        return _Side(elements.corner_count == 1, degree, phases, np.minimum(facts[BEND], tuning.LARGEST_BEND), aspects)

    def _sliver_errors(self, sides: tuple[_Side, _Side]) -> Array:
        errors = of_flat.SLIVER_ERRORS_OF_HYPERSINGULAR if self._form.hypersingular else of_flat.SLIVER_ERRORS
        aspects = np.maximum(sides[0].aspects, sides[1].aspects)
        return np.asarray(np.take(errors, np.searchsorted(of_flat.SLIVER_ASPECTS, aspects)))

    def _gains(self, sides: tuple[_Side, _Side]) -> Array:
        gain = np.log(self._first_error * self._sliver_errors(sides) / self._accuracy)
        gain += tuning.SLOWING * np.maximum(gain - tuning.SLOWS_FROM, 0)
        return np.asarray(np.maximum(gain, tuning.LEAST_GAIN))

    def _rules_when_apart(self, sides: tuple[_Side, _Side], near: Closeness, gain: Array) -> tuple[Array, Array]:
        """(pairs, 2) the rules, and which pairs they suit."""
        rules = np.zeros((len(gain), 2), np.int64)
        suits = np.ones(len(gain), bool)
        highest_along = len(self._catalogue.cheapest) - 1
        for number, side in enumerate(sides):
            if side.is_point:
                rules[:, number] = len(self._catalogue.degrees) - 1
                continue
            ellipses = np.arcsinh(2 / (near.nearness[:, number].T + 1e-300))
            along, across = _Difficulty(gain, side.degree, side.phases, side.bends, ellipses).degree(tuning.APART)
            if self._dimension == 2:
                across[:] = 0
            suits &= (along <= highest_along) & (across <= HIGHEST_ACROSS)
            rules[:, number] = self._catalogue.cheapest[along.clip(2, highest_along), across.clip(0, HIGHEST_ACROSS)]
        points = np.diff(self._catalogue.start)[rules].prod(axis=1)
        return rules, suits & (points <= tuning.MOST_POINTS)

    def _kinds_when_touching(self, sides: tuple[_Side, _Side], near: Closeness, gain: Array) -> tuple[Array, Array]:
        """(pairs, 4) the kinds, and which pairs they suit."""
        x, y = sides
        contact = np.where(near.shared == self._dimension, 2, np.maximum(near.shared - 1, 0))
        phase = np.maximum(x.phases[_ALONG], y.phases[_ALONG])
        ellipse = np.arccosh(np.maximum(near.opening, 1))
        difficulty = _Difficulty(gain, max(self._degrees), phase, np.maximum(x.bends, y.bends), ellipse)
        angular, smooth, radial = (
            difficulty.degree(np.array(needs)[contact].T) for needs in (tuning.ANGULAR, tuning.SMOOTH, tuning.RADIAL)
        )
        order = angular // 2 + 1
        radial_count = radial // 2 + 1
        if self._dimension == 2:  # for the logarithm
            radial_count += math.ceil(0.4 * self._accuracy**-0.125)
        kinds = np.column_stack([near.shared, order, smooth, radial_count])

        along_edge = smooth // 2 + 1
        about = np.choose(contact, [2 * order**3, 4 * order**2 * along_edge, 8 * order * along_edge**2]) * radial_count
        return kinds, (order <= _HIGHEST_ORDER) & ((about <= tuning.MOST_TOUCHING_POINTS) | (self._dimension == 2))
