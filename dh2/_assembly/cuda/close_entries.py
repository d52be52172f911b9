"""The exact values of the close entries: pairs by rule, in batches of row elements."""

import functools
from typing import Any

import numpy as np

from dh2._arrays import Array, batches, distinct
from dh2._assembly import graded_rules
from dh2._assembly.corrections import CloseEntries, partners_of
from dh2._assembly.cuda import structures
from dh2._assembly.cuda.structures import BATCH_BYTES, Structure, ints
from dh2._assembly.form import Form
from dh2._assembly.pair_rules import GRADED, pair_rules
from dh2._native.cards import Card
from dh2._native.lists import Lists, grouped
from dh2._native.threads import check_wanted

_KIND_SHIFT, _TERMS = 14, 108  # as in elements.cuh; and the rows of the series that graded.cu may read


def _series(wavenumber: complex) -> Array:
    inverse = 1 / np.arange(1.0, _TERMS + 1)
    with np.errstate(over="ignore", invalid="ignore"):
        factors = np.cumprod(np.append(1 / (4 * np.pi), 1j * wavenumber * inverse[:-1]))
    return np.column_stack([factors.real, factors.imag, inverse])


class CloseValues:
    """`values` has a row for each entry of `pattern`, whose rows are sorted, and a column for each way."""

    def __init__(self, card: Card, form: Form, entries: CloseEntries, accuracy: float, real: Any) -> None:
        self._card, self._entries, self._dimension = card, entries, form.green.dimension
        linear, self.ways = entries.rows.linear or entries.columns.linear, 1 + (entries.mutual and not form.symmetric)
        self.real, self._shapes, self._dtype = np.dtype(real), 3 if linear else 1, np.result_type(real, 1j)
        rules, partners = pair_rules(form, linear, accuracy), structures.sorted_lists(partners_of(entries))
        self._kinds = rules.kinds

        def upload() -> Structure:
            nodes = rules.of_elements.nodes, rules.of_touching.angular, rules.of_touching.radial
            pattern = entries.pattern if entries.mutual else structures.sorted_lists(entries.pattern)
            self.pattern = card.put(structures.lists_of(*pattern))
            self.values = card.cupy.zeros((len(pattern.items), self.ways), self._dtype)
            sides = [entries.rows] if entries.mutual else [entries.rows, entries.columns]
            spaces = [card.put((each.elements, structures.space_of(each))) for each in sides]
            tables = (
                tuple(each.astype(real) for each in nodes),
                (graded_rules.line().gauss, _series(form.green.wavenumber)),
            )
            given = structures.form_of(form), structures.rules_of(rules, form.green.wavenumber), *tables
            return *card.put(given), *spaces[0], *spaces[-1]

        tables = card.run(upload)
        for batch in batches(np.diff(partners.start), BATCH_BYTES // (2 * self._dtype.itemsize * self._shapes**2 + 16)):
            check_wanted()
            card.run(functools.partial(self._integrate, tables, partners, batch))
        if entries.mutual:
            card.run(lambda: card.launch(("mirror", self.real), entries.rows.size, self._structure()))

    def _structure(self) -> Structure:
        return self.pattern, self.values, self.ways, self._entries.mutual

    def _integrate(self, tables: Structure, partners: Lists, batch: slice) -> None:
        (form, rules, nodes, series, x, rows, y, columns), card = tables, self._card
        start, templates = partners.start[batch.start : batch.stop + 1], (self.real, self._shapes)
        own, count = Lists(start - start[0], partners.items[start[0] : start[-1]]), int(start[-1] - start[0])
        if not count:
            return
        on_card, choice = card.put(own), card.cupy.empty(count, np.int32)
        listed = x, y, card.put(own.owners() + np.int32(batch.start)), on_card.items, choice
        card.launch_each("choose", count, rules, listed, count)
        by_kind = grouped(choice.get() >> _KIND_SHIFT, np.arange(count, dtype=np.int32), self._kinds)
        queue, graded = card.put(by_kind.items), int(by_kind.start[GRADED + 1])
        results = card.cupy.empty((count, self._shapes**2, 2), self._dtype)
        fixed, closed = (queue[graded:], count - graded, results), (queue, graded, results)
        card.launch_each(("pairs", *templates), count - graded, form, rules, nodes, listed, fixed)
        kernel = "graded_triangles" if self._dimension == 3 else "graded_segments"
        narrow = self.real == np.float32
        card.launch_each((kernel, self._shapes), graded, form, rules, series, listed, closed, self.ways, narrow)
        borne = distinct(self._entries.rows.unknown[batch])
        borne = ints(borne[borne >= 0])
        span = batch.start, batch.stop, on_card, borne
        card.launch(("gather", *templates), len(borne), rows, columns, span, results, self._structure())

    def largest_row(self) -> float:
        def measure() -> float:
            squares = self._card.cupy.empty(size := self._entries.rows.size)
            self._card.launch_each(("squares", self.real), size, self._structure(), size, squares)
            return float(np.sqrt(squares.get().max()))

        return self._card.run(measure)
