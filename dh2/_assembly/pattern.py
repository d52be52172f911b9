"""Which entries the points' rules cannot give: those whose supports have two elements within reach."""

from typing import NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._assembly.patches import Side
from dh2._element.points import Reaching
from dh2._element.search import close_elements
from dh2._native.compiler import kernel
from dh2._native.lists import Batch, Lists, append_new, collect, grouped, items_of, marks
from dh2._space.space import Space

_WHAT = "close entries"


class Needed(NamedTuple):
    """Which elements lie in the supports of the rows that are wanted of a matrix, and which in its columns'."""

    rows: Array
    columns: Array


class CloseEntries(NamedTuple):
    rows: Space
    columns: Space
    pattern: Lists  # the columns of each row
    mutual: bool  # whether rows and columns are one space. The pattern is then symmetric, and sorted.


@kernel
def _list_close_columns(support: Lists, close: Lists, unknown: Array, met: Array, batch: Batch) -> None:
    """For each row: the unknowns on the elements that are close to its support."""
    count = 0
    for k in range(len(batch.end)):
        for element in items_of(support, batch.first + k):
            for other in items_of(close, element):
                for shape in range(unknown.shape[1]):
                    count = append_new(batch, count, unknown[other, shape], met, batch.stamp + k)
        batch.end[k] = count


@kernel
def _list_unions(both: tuple[Lists, Lists], met: Array, batch: Batch) -> None:
    count = 0
    for k in range(len(batch.end)):
        for lists in both:
            for item in items_of(lists, batch.first + k):
                count = append_new(batch, count, item, met, batch.stamp + k)
        batch.end[k] = count


def _transposed(square: Lists) -> Lists:
    """Its lists are sorted."""
    return grouped(square.items, square.owners(), len(square.start) - 1)


def _close_among(rows: Reaching, columns: Reaching, needed: Needed) -> Lists:
    of_rows = np.flatnonzero(needed.rows)
    of_columns = np.flatnonzero(needed.columns)
    found = close_elements(rows.where(of_rows), columns.where(of_columns), mutual=False)
    return grouped(of_rows[found.owners()], of_columns[found.items], len(needed.rows))


def close_entries(rows: Side, columns: Side, mutual: bool, needed: Needed | None) -> CloseEntries:
    """Find the close entries; if `needed` is given, only among those elements."""
    if needed is None:
        close = close_elements(rows.reaching, columns.reaching, mutual)
    else:
        close = _close_among(rows.reaching, columns.reaching, needed)

    met = marks(columns.space.size)
    unknown = np.ascontiguousarray(columns.space.unknown[:, : columns.space.shape_count])

    def list_columns(batch: Batch) -> None:
        _list_close_columns(rows.space.support, close, unknown, met.value[0], batch)

    pattern = collect(list_columns, rows.space.size, 2048, _WHAT)
    if mutual:
        both = pattern, _transposed(pattern)
        united = collect(lambda batch: _list_unions(both, met.value[0], batch), rows.space.size, 4096, _WHAT)
        pattern = _transposed(united)
    return CloseEntries(rows.space, columns.space, pattern, mutual)
