"""Integrals over pairs by fixed rules: one of the catalogue on each element, or a rule for elements that touch."""

from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, starts_of
from dh2._element.contact import ORDERING_BITS, Listed, ordered
from dh2._element.curved import pair_sums
from dh2._element.curved.pair_sums import Sums
from dh2._element.curved.samples import put_samples
from dh2._element.mapping import reference_corner, take_map
from dh2._element.rules import Catalogue
from dh2._element.table import corner
from dh2._helmholtz.form import Form
from dh2._native import simd, vector_table
from dh2._native.compiler import inline, inner, kernel, signed
from dh2._native.simd import Vector
from dh2._native.vector_table import row, set_row

AT_ONCE = 6  # samples of each element: more would not stay in the first cache


def in_lanes(rule: Array, real: type) -> Array:
    """(vectors, columns, lanes). The last vector is filled with the first point, without a weight."""
    lanes = vector_table.lane_count(real)
    padding = np.tile(np.append(rule[0, :-1], 0), (-len(rule) % lanes, 1))
    padded = np.concatenate([rule, padding]).reshape(-1, lanes, rule.shape[1])
    table = vector_table.zeros(real, len(padded), rule.shape[1])
    table[:] = padded.transpose(0, 2, 1)
    return table


class RulesInLanes(NamedTuple):
    """The catalogue's rules, each in whole vectors."""

    size: Array  # (rules,) in points
    start: Array  # (rules + 1,) into the places
    places: Array  # (vectors, 3, lanes)

    @staticmethod
    def of(rules: Catalogue, real: type) -> "RulesInLanes":
        tables = [in_lanes(rule, real) for rule in np.split(rules.nodes, rules.start[1:-1])]
        start = starts_of(np.array([len(table) for table in tables]))
        return RulesInLanes(np.diff(rules.start), start, np.concatenate(tables))


@inner
def take_pair(listed: Listed, p: int, work: Sums) -> None:
    """Give both samplers their maps, from x's first corner."""
    origin = corner(listed.x, listed.row[p], 0)
    take_map(listed.x, signed(listed.row[p]), origin, work.x.coefficients)
    take_map(listed.y, signed(listed.column[p]), origin, work.y.coefficients)


@kernel
def apart(form: Form, listed: Listed, rules: RulesInLanes, chosen: Array, work: Sums, out: Array) -> None:
    """`chosen` has a row for each pair to integrate: its number, x's rule and y's. y's sampler must have room."""
    for p, of_x, of_y in chosen:
        take_pair(listed, p, work)
        put_samples(work.y, rules.places[rules.start[of_y] :], rules.start[of_y + 1] - rules.start[of_y])
        for vector in range(rules.start[of_x], rules.start[of_x + 1]):
            put_samples(work.x, rules.places[vector:], signed(1))
            pair_sums.add_against_points(form, work, signed(0), rules.size[of_y])
            pair_sums.add_outer(work, signed(0))
        pair_sums.take_result(work, out[p])


@inline
def _put_place(places: Array, number: int, ordering: int, place: tuple[Vector, Vector, Vector]) -> None:
    """From a place in an element whose corners are in that ordering, to the same with its corners as given."""
    s, t, weight = place
    first = reference_corner(ordered(ordering, 0))
    second = reference_corner(ordered(ordering, 1))
    third = reference_corner(ordered(ordering, 2))
    for axis in range(2):
        set_row(
            places, 3 * number + axis, first[axis] + s * (second[axis] - first[axis]) + t * (third[axis] - first[axis])
        )
    set_row(places, 3 * number + 2, weight)


@kernel
def touching(form: Form, listed: Listed, rule: Array, chosen: Array, work: Sums, places: Array, out: Array) -> None:
    """`chosen` has a row for each pair to integrate: its number, and the ordering that puts its shared corners first.

    `rule` is (vectors, 5, lanes), and `places` is scratch for AT_ONCE vectors of each element.
    """
    x_places = places[0]
    y_places = places[1]
    one = simd.zero(rule) + 1.0
    for p, ordering in chosen:
        take_pair(listed, p, work)
        for first in range(0, len(rule), AT_ONCE):
            count = min(AT_ONCE, len(rule) - first)
            for q in range(count):
                at = 5 * (first + q)
                _put_place(x_places, q, ordering, (row(rule, at), row(rule, at + 1), one))
                _put_place(y_places, q, ordering >> ORDERING_BITS, vector_table.three_rows(rule, at + 2))
            put_samples(work.x, x_places, count)
            put_samples(work.y, y_places, count)
            pair_sums.add_sample_by_sample(form, work, count)
        pair_sums.take_result(work, out[p])
