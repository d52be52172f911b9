"""Which entries the points' rules cannot give: those whose supports have two elements within reach."""

import numpy as np

from dh2._arrays import Array
from dh2._assembly.search import Reaching, close_elements
from dh2._assembly.space import Space
from dh2._native.compiler import kernel
from dh2._native.lists import Batch, Lists, append_new, collect, grouped, items_of, marks

Needed = tuple[Array, Array]  # which elements bear the rows that are wanted of a matrix, and which its columns
_WHAT = "close entries"


@kernel
def _of_supports(support: Lists, close: Lists, unknown: Array, met: Array, batch: Batch) -> None:
    count = 0
    for k in range(len(batch.end)):
        for e in items_of(support, batch.first + k):
            for f in items_of(close, e):
                for b in range(unknown.shape[1]):
                    count = append_new(batch, count, unknown[f, b], met, batch.stamp + k)
        batch.end[k] = count


@kernel
def _united(both: tuple[Lists, Lists], met: Array, batch: Batch) -> None:
    count = 0
    for k in range(len(batch.end)):
        for lists in both:
            for item in items_of(lists, batch.first + k):
                count = append_new(batch, count, item, met, batch.stamp + k)
        batch.end[k] = count


def _transposed(square: Lists) -> Lists:
    return grouped(square.items, square.owners(), len(square.start) - 1)


def _close(reaching: tuple[Reaching, Reaching], mutual: bool, needed: Needed | None) -> Lists:
    if needed is None:
        return close_elements(*reaching, mutual)
    rows, columns = map(np.flatnonzero, needed)
    x, y = (
        Reaching(side.elements.where(at), side.reach[at]) for side, at in zip(reaching, (rows, columns), strict=True)
    )
    found = close_elements(x, y, mutual=False)
    return grouped(rows[found.owners()], columns[found.items], len(needed[0]))


def close_entries(
    rows: Space, columns: Space, reaching: tuple[Reaching, Reaching], mutual: bool, needed: Needed | None = None
) -> Lists:
    """The columns of each row. If `mutual`, they are symmetric and sorted."""
    close, met = _close(reaching, mutual, needed), marks(columns.size)
    unknown = np.ascontiguousarray(columns.unknown[:, : columns.shape_count])
    found = collect(
        lambda batch: _of_supports(rows.support, close, unknown, met.value[0], batch), rows.size, 2048, _WHAT
    )
    if not mutual:
        return found
    both = found, _transposed(found)
    return _transposed(collect(lambda batch: _united(both, met.value[0], batch), rows.size, 4096, _WHAT))
