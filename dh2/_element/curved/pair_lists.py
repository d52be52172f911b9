"""Integrate a list of element pairs: choose their rules, and run the pairs of each kind."""

import functools

import numpy as np

from dh2._arrays import Array, expand, round_up
from dh2._element.contact import Listed
from dh2._element.curved import fixed_pairs, graded_pairs, pair_sums, polar_rules
from dh2._element.curved.fixed_pairs import RulesInLanes
from dh2._element.curved.graded_pairs import Graded
from dh2._element.curved.pair_rules import PairRules
from dh2._element.curved.pair_sums import PARTS, Sums
from dh2._element.curved.samples import sampler
from dh2._element.curved.touching_pairs import TouchingPairs
from dh2._element.geometry import DEGREE_OF_JACOBIAN
from dh2._element.points import Points
from dh2._element.rules import element_rule, pair_catalogue
from dh2._element.shape_functions import shape_count, shape_values
from dh2._element.table import Elements
from dh2._helmholtz.form import Form
from dh2._native import vector_table

_RESULT_ENTRIES = 1 << 19  # of a list's local matrices


@functools.cache
def _catalogue_in_lanes(dimension: int, real: type) -> RulesInLanes:
    return RulesInLanes.of(pair_catalogue(dimension), real)


class GradedPairs:
    """Integrates the pairs that no fixed rule resolves, each with its smaller element outside."""

    def __init__(self, form: Form, sides: tuple[Elements, Elements], degrees: tuple[int, int], accuracy: float) -> None:
        self._as_given = _OneWay(form, sides, degrees, accuracy)
        self._swapped = _OneWay(form.transposed(), sides[::-1], degrees[::-1], accuracy)

    def integrate(self, listed: Listed) -> Array:
        """(pairs, y's shapes, x's shapes, PARTS)."""
        x, row, y, column = listed
        swap = x.lengths[row] > y.lengths[column]
        out = np.empty((len(row), *self._as_given.local_shape))
        if not swap.all():
            out[~swap] = self._as_given.integrate(Listed(x, row[~swap], y, column[~swap]))
        if swap.any():
            out[swap] = self._swapped.integrate(Listed(y, column[swap], x, row[swap])).swapaxes(1, 2)
        return out


class _OneWay:
    """With x as the outer element."""

    def __init__(self, form: Form, sides: tuple[Elements, Elements], degrees: tuple[int, int], accuracy: float) -> None:
        self._form = form
        self._sides = sides
        self._degrees = degrees
        self._rules = PairRules(form, degrees, accuracy)
        self.local_shape = _local_shape(sides, degrees)

    @functools.cached_property
    def _work(self) -> Graded:
        return graded_pairs.scratch(_sums(self._form, self._sides, self._degrees, polar_rules.AT_ONCE, np.float64))

    def integrate(self, listed: Listed) -> Array:
        out = np.empty((len(listed.row), *self.local_shape))
        graded_pairs.integrate(self._form, listed, self._rules.demands(listed), self._work, out)
        return out


def _local_shape(sides: tuple[Elements, Elements], degrees: tuple[int, int]) -> tuple[int, int, int]:
    of_x, of_y = (shape_count(degree, side.corner_count) for side, degree in zip(sides, degrees, strict=True))
    return of_y, of_x, PARTS


def _sums(form: Form, sides: tuple[Elements, Elements], degrees: tuple[int, int], room: int, real: type) -> Sums:
    with_curls = form.hypersingular != 0
    x = sampler(sides[0], degrees[0], with_curls, 1, real)
    y = sampler(sides[1], degrees[1], with_curls, room, real)
    return pair_sums.scratch(x, y, has_skew=not form.is_symmetric)


def identity_terms(form: Form, elements: Elements, degrees: tuple[int, int], chosen: Array) -> Array:
    """(chosen, y's shapes, x's shapes, PARTS): what the identity adds for each of these elements with itself."""
    corner_count = elements.corner_count
    rule = element_rule(corner_count, sum(degrees) + (0 if elements.are_flat else DEGREE_OF_JACOBIAN))
    node, owner = expand(np.zeros(len(chosen), np.int64), np.full(len(chosen), len(rule)))
    weights = Points.of(elements, rule, chosen[owner], node).weights().reshape(len(chosen), len(rule))
    of_x, of_y = (shape_values(degree, corner_count, rule) for degree in degrees)
    masses = np.tensordot(weights, of_y[:, :, None] * of_x[:, None], 1)
    return np.asarray(masses[..., None] * np.tile([form.identity.real, form.identity.imag], 2))


class PairIntegrator:
    """Integrates lists of pairs for one form, in the precision `real`. It has scratch, so each thread needs its own."""

    def __init__(
        self, form: Form, sides: tuple[Elements, Elements], degrees: tuple[int, int], accuracy: float, real: type
    ) -> None:
        self._form = form
        self._degrees = degrees
        self._rules = PairRules(form, degrees, accuracy)
        self._in_lanes = _catalogue_in_lanes(form.green.dimension, real)
        self._sums = _sums(form, sides, degrees, int(np.diff(self._in_lanes.start).max()), real)
        self._touching = TouchingPairs(form, degrees, self._sums)
        self._graded = GradedPairs(form, sides, degrees, accuracy)

        self.column_shapes, self.row_shapes, _ = _local_shape(sides, degrees)
        padded_rows = round_up(self.row_shapes, vector_table.lane_count(np.float32) // PARTS)
        self.capacity = min(_RESULT_ENTRIES // (self.column_shapes * padded_rows * PARTS), 8192)
        self._results: Array = np.zeros((self.capacity, self.column_shapes, padded_rows, PARTS), real)

    def integrate(self, listed: Listed) -> Array:
        """The local matrices of at most `capacity` pairs, valid until the next call."""
        form = self._form
        results = self._results
        chosen = self._rules.choose(listed)
        fixed_pairs.apart(form, listed, self._in_lanes, chosen.apart, self._sums, results)
        for kind, pairs in chosen.touching:
            self._touching.integrate(listed, kind, pairs, results)

        used = results[:, :, : self.row_shapes]
        if len(chosen.graded):
            graded = listed._replace(row=listed.row[chosen.graded], column=listed.column[chosen.graded])
            used[chosen.graded] = self._graded.integrate(graded)
        if form.identity and len(chosen.identical):
            used[chosen.identical] += identity_terms(form, listed.x, self._degrees, listed.row[chosen.identical])
        return results.reshape(self.capacity, self.column_shapes, -1)
