"""Integrate a list of element pairs: sort them by the rule that they need, and fill the lanes."""

from typing import NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._element import tuning
from dh2._element.contact import AS_GIVEN, Listed, listed_pair, ordered
from dh2._element.flat import graded_pairs, pair_integrals, pair_rules
from dh2._element.flat.graded_pairs import Graded
from dh2._element.flat.pair_integrals import OF_X, OF_Y, SUMS, Lanes
from dh2._element.flat.pair_rules import GRADED, RULE_COLUMNS, PairRules
from dh2._element.shape_functions import LINEAR_SHAPES
from dh2._element.table import Elements
from dh2._helmholtz.form import Form
from dh2._helmholtz.green import green
from dh2._native import simd, vector_table
from dh2._native.compiler import inline, inner, kernel, signed, unsigned
from dh2._native.transposing import transpose

CAPACITY = 8192  # pairs in a list
_KIND, _SHARED, _ORDERING = range(3)  # the columns of `_Work.choice`


class _Work(NamedTuple):
    choice: Array  # (CAPACITY, 3)
    queue: Array  # (CAPACITY,) the pairs, by kind
    end: Array  # (kinds,) of each kind in `queue`
    rule: Array  # of the kind in hand
    lanes: Lanes
    turned: Array  # (lanes, lanes)
    results: Array  # (CAPACITY, SUMS)


def _work(rules: PairRules, real: type, matrices: int) -> _Work:
    width = vector_table.lane_count(real)
    return _Work(
        choice=np.zeros((CAPACITY, 3), np.int64),
        queue=np.zeros(CAPACITY, np.int64),
        end=np.zeros(rules.kinds, np.int64),
        rule=np.zeros((tuning.MOST_TOUCHING_POINTS, RULE_COLUMNS), real),
        lanes=pair_integrals.lanes(real, rules.shape_degree, matrices),
        turned=vector_table.zeros(real, width),
        results=vector_table.zeros(real, CAPACITY * SUMS // width).reshape(CAPACITY, SUMS),
    )


@kernel
def _sort_by_kind(rules: PairRules, wavenumber: float, listed: Listed, choice: Array, queue: Array, end: Array) -> None:
    """Choose each pair's rule, and sort the pairs by counting."""
    for kind in range(len(end)):
        end[kind] = 0
    for p in range(len(listed.row)):
        chosen = pair_rules.choose(rules, wavenumber, listed_pair(listed, p))
        choice[p, _KIND], choice[p, _SHARED], choice[p, _ORDERING] = chosen
        end[unsigned(choice[p, _KIND])] += 1

    before = 0
    for kind in range(len(end)):
        count = end[kind]
        end[kind] = before
        before += count

    for p in range(len(listed.row)):
        kind = unsigned(choice[p, _KIND])
        queue[unsigned(end[kind])] = p
        end[kind] += 1


@inline
def _restore_corners(work: _Work, lane: int, p: int) -> None:
    """Write a pair's results again, each in the place of the corners as they were given."""
    ordering = work.choice[p, _ORDERING]
    for b in range(3):
        for a in range(3):
            given = OF_Y * ordered(ordering, 3 + b) + OF_X * ordered(ordering, a)
            for part in range(OF_X):
                work.results[p, given + part] = work.lanes.sums[OF_Y * b + OF_X * a + part, lane]


@inner
def _take_results(work: _Work, chosen: Array) -> None:
    """Move the sums of these pairs from their lanes to their rows of the results."""
    width = simd.width(work.turned)
    used = SUMS if work.lanes.shape_degree else width
    for first in range(0, used, width):
        transpose(work.lanes.sums, first * width, work.turned)
        for lane in range(len(chosen)):
            simd.store(work.results, chosen[lane] * SUMS + first, vector_table.row(work.turned, lane))
    if work.lanes.shape_degree:
        for lane, p in enumerate(chosen):
            if work.choice[p, _ORDERING] != AS_GIVEN:
                _restore_corners(work, lane, p)


@kernel
def _by_fixed_rules(form: Form, rules: PairRules, listed: Listed, work: _Work) -> None:
    lanes = work.lanes
    width = simd.width(work.turned)
    for kind in range(GRADED + 1, len(work.end)):
        first, last = work.end[kind - 1], work.end[kind]
        if first == last:
            continue
        rule = work.rule[: pair_rules.write_rule(rules, kind, work.rule)]
        for start in range(first, last, width):
            chosen = work.queue[start : min(start + width, last)]
            for lane, p in enumerate(chosen):
                identical = work.choice[p, _SHARED] == form.green.dimension
                ordering = work.choice[p, _ORDERING]
                pair_integrals.put_pair(lanes.geometry, unsigned(lane), listed_pair(listed, p), ordering, identical)
            pair_integrals.clear(lanes)
            pair_integrals.add_rule(form, rule, lanes)
            pair_integrals.finish(form, lanes)
            _take_results(work, chosen)


@kernel
def _by_graded_rules(form: Form, rules: PairRules, listed: Listed, shared: Array, work: Graded, out: Array) -> None:
    lanes = work.lanes
    for p in range(len(out)):
        pair = listed_pair(listed, p)
        identical = shared[p] == form.green.dimension
        pair_integrals.put_pair(lanes.geometry, unsigned(0), pair, signed(AS_GIVEN), identical)
        pair_integrals.clear(lanes)
        if form.green.dimension == 3:
            graded_pairs.triangles(work, form, rules, pair, identical)
        else:
            graded_pairs.segments(work, form, rules, pair)
        pair_integrals.finish(form, lanes)
        for slot in range(SUMS):
            out[p, slot] = lanes.sums[slot, 0]


class PairIntegrator:
    """Integrates lists of pairs for one form, in the precision `real`. It has scratch, so each thread needs its own."""

    def __init__(self, form: Form, rules: PairRules, real: type, matrices: int) -> None:
        self._form = form
        self._rules = rules
        self._work = _work(rules, real, matrices)
        self._graded = graded_pairs.scratch(rules.shape_degree, matrices)
        self.capacity = CAPACITY
        self.row_shapes = self.column_shapes = LINEAR_SHAPES if rules.shape_degree else 1

    def integrate(self, listed: Listed) -> Array:
        """The local matrices of at most CAPACITY pairs, valid until the next call.

        Each pair has a row, laid out as a lane of `pair_integrals.Lanes.sums` is, with its corners as given.
        """
        work = self._work
        _sort_by_kind(self._rules, abs(self._form.green.wavenumber), listed, work.choice, work.queue, work.end)
        _by_fixed_rules(self._form, self._rules, listed, work)
        if work.end[GRADED]:  # plump elements have none, and need not wait for that kernel to compile
            self._integrate_graded(listed)
        return work.results.reshape(CAPACITY, LINEAR_SHAPES, OF_Y)

    def _integrate_graded(self, listed: Listed) -> None:
        work = self._work
        chosen = work.queue[: work.end[GRADED]]
        pairs = listed._replace(row=listed.row[chosen], column=listed.column[chosen])
        out = np.empty((len(chosen), SUMS))
        _by_graded_rules(self._form, self._rules, pairs, work.choice[chosen, _SHARED], self._graded, out)
        work.results[chosen] = out


def compile_ahead() -> None:
    """Compile the kernels for single precision, which are the slowest to compile, by running them on no pair."""
    form = Form(green(3, 1))
    no_elements = Elements.empty(0, 3)
    no_numbers = np.zeros(0, np.int32)
    listed = Listed(no_elements, no_numbers, no_elements, no_numbers)
    integrator = PairIntegrator(form, pair_rules.pair_rules(form, 1, 1e-4), np.float32, 1)
    integrator.integrate(listed)
    integrator._integrate_graded(listed)
