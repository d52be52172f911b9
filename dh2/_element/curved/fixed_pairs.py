"""Integrals over pairs that are apart, by one rule of the catalogue on each element."""

from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, starts_of
from dh2._element.contact import Listed
from dh2._element.curved import pair_sums
from dh2._element.curved.pair_sums import Sums
from dh2._element.curved.samples import put_samples
from dh2._element.mapping import take_map
from dh2._element.rules import Catalogue
from dh2._element.table import corner
from dh2._helmholtz.form import Form
from dh2._native import vector_table
from dh2._native.compiler import inner, kernel, signed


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
