"""Integrate a list of element pairs: sort them by the rule that they need, and fill the lanes."""

from typing import NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._assembly import close_pairs, pair_rules, pairs, tuning
from dh2._assembly.close_pairs import Close
from dh2._assembly.contact import AS_GIVEN, Pair, ordered
from dh2._assembly.elements import Elements
from dh2._assembly.form import Form
from dh2._assembly.green import green
from dh2._assembly.pair_rules import GRADED, RULE_COLUMNS, PairRules
from dh2._assembly.pairs import OF_X, OF_Y, SUMS, Lanes
from dh2._native import simd, vector_table
from dh2._native.compiler import inline, inner, kernel, signed, unsigned
from dh2._native.transposing import transpose

CAPACITY = 8192
_KIND, _SHARED, _ORDERING = range(3)  # the columns of `PairList.choice`


class Listed(NamedTuple):
    """Element row[p] of x with element column[p] of y."""

    x: Elements
    row: Array
    y: Elements
    column: Array


class PairList(NamedTuple):
    choice: Array  # (CAPACITY, 3)
    queue: Array  # (CAPACITY,) the pairs, by kind
    end: Array  # (kinds,) of each kind in `queue`
    rule: Array  # of the kind in hand
    lanes: Lanes
    turned: Array  # (lanes, lanes)
    results: Array  # (CAPACITY, SUMS) laid out as a lane of `Lanes.sums` is, with the corners as given


def pair_list(rules: PairRules, dtype: type, ways: int) -> PairList:
    lanes = pairs.lanes(dtype, rules.linear, ways)
    lists = np.zeros((CAPACITY, 3), np.int64), np.zeros(CAPACITY, np.int64), np.zeros(rules.kinds, np.int64)
    results = vector_table.zeros(dtype, CAPACITY * SUMS // lanes.sums.shape[1]).reshape(CAPACITY, SUMS)
    rule: Array = np.zeros((tuning.MOST_TOUCHING_POINTS, RULE_COLUMNS), dtype)
    return PairList(*lists, rule, lanes, vector_table.zeros(dtype, lanes.sums.shape[1]), results)


@inline
def _pair(listed: Listed, p: int) -> Pair:
    return Pair(listed.x, unsigned(listed.row[unsigned(p)]), listed.y, unsigned(listed.column[unsigned(p)]))


@kernel
def sort_by_kind(rules: PairRules, wavenumber: float, listed: Listed, choice: Array, queue: Array, end: Array) -> None:
    for kind in range(len(end)):
        end[kind] = 0
    for p in range(len(listed.row)):
        choice[p, _KIND], choice[p, _SHARED], choice[p, _ORDERING] = pair_rules.choose(
            rules, wavenumber, _pair(listed, p)
        )
        end[unsigned(choice[p, _KIND])] += 1
    start = 0
    for kind in range(len(end)):
        start, end[kind] = start + end[kind], start
    for p in range(len(listed.row)):
        kind = unsigned(choice[p, _KIND])
        queue[unsigned(end[kind])] = p
        end[kind] += 1


@inner
def _take_results(work: PairList, chosen: Array) -> None:
    """From the lanes of these pairs."""
    sums, width, shapes = work.lanes.sums, simd.width(work.turned), 3 if work.lanes.linear else 1
    for first in range(0, SUMS if work.lanes.linear else width, width):
        transpose(sums, first * width, work.turned)
        for lane in range(len(chosen)):
            simd.store(work.results, chosen[lane] * SUMS + first, vector_table.row(work.turned, lane))
    for lane, p in enumerate(chosen):
        ordering = work.choice[p, _ORDERING]
        for b in range(shapes if ordering != AS_GIVEN and work.lanes.linear else 0):
            for a in range(shapes):
                given = OF_Y * ordered(ordering, 3 + b) + OF_X * ordered(ordering, a)
                for part in range(OF_X):
                    work.results[p, given + part] = sums[OF_Y * b + OF_X * a + part, lane]


@kernel
def _by_fixed_rules(form: Form, rules: PairRules, listed: Listed, work: PairList) -> None:
    lanes, width = work.lanes, simd.width(work.turned)
    for kind in range(GRADED + 1, len(work.end)):
        first, last = work.end[kind - 1], work.end[kind]
        rule = work.rule[: pair_rules.write_rule(rules, kind, work.rule) if first < last else 0]
        for start in range(first, last, width):
            chosen = work.queue[start : min(start + width, last)]
            for lane, p in enumerate(chosen):
                identical = work.choice[p, _SHARED] == form.green.dimension
                pairs.put_pair(lanes.geometry, unsigned(lane), _pair(listed, p), work.choice[p, _ORDERING], identical)
            pairs.clear(lanes)
            pairs.add_rule(form, rule, lanes)
            pairs.finish(form, lanes)
            _take_results(work, chosen)


@kernel
def _by_graded_rules(form: Form, rules: PairRules, listed: Listed, shared: Array, work: Close, out: Array) -> None:
    lanes = work.lanes
    for p in range(len(out)):
        pair, identical = _pair(listed, p), shared[p] == form.green.dimension
        pairs.put_pair(lanes.geometry, unsigned(0), pair, signed(AS_GIVEN), identical)
        pairs.clear(lanes)
        if form.green.dimension == 3:
            close_pairs.triangles(work, form, rules, pair, identical)
        else:
            close_pairs.segments(work, form, rules, pair)
        pairs.finish(form, lanes)
        for slot in range(SUMS):
            out[p, slot] = lanes.sums[slot, 0]


def integrate(form: Form, rules: PairRules, listed: Listed, work: PairList, close: Close) -> None:
    """Fill `work.results`, for at most CAPACITY pairs."""
    sort_by_kind(rules, abs(form.green.wavenumber), listed, work.choice, work.queue, work.end)
    _by_fixed_rules(form, rules, listed, work)
    if work.end[GRADED]:  # plump elements have none, and need not wait for that kernel to compile
        _graded(form, rules, listed, work, close)


def _graded(form: Form, rules: PairRules, listed: Listed, work: PairList, close: Close) -> None:
    graded = work.queue[: work.end[GRADED]]
    out, chosen = np.empty((len(graded), SUMS)), listed._replace(row=listed.row[graded], column=listed.column[graded])
    _by_graded_rules(form, rules, chosen, work.choice[graded, _SHARED], close, out)
    work.results[graded] = out


def compile_ahead() -> None:
    """The kernels for single precision, which are the slowest to compile, by running them on no pair."""
    form, nothing, none = Form(green(3, 1)), Elements(3, np.zeros((0, 9)), np.zeros((0, 14))), np.zeros(0, np.int32)
    rules, listed = pair_rules.pair_rules(form, True, 1e-4), Listed(nothing, none, nothing, none)
    for run in (integrate, _graded):
        run(form, rules, listed, pair_list(rules, np.float32, 1), close_pairs.close(True, 1))
