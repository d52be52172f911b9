"""Panels without the rows or the columns whose results nobody wants."""

import numpy as np

from dh2._arrays import Array, expand, starts_of
from dh2._native.cards import Card
from dh2._native.compiler import kernel
from dh2._plan.packing import PanelSet, panel_shapes


@kernel
def _copy(panels: Array, kept: Array, wanted: Array, old: Array, new: Array) -> None:
    """A row of `panels` is the first row and the height, the first of its columns in `kept` and their count, and then
    the start and the width among the old values and among the new."""
    for top, height, first, count, old_start, old_width, new_start, new_width in panels:
        for row in range(height):
            for k in range(count * wanted[top + row]):
                new[new_start + row * new_width + k] = old[old_start + row * old_width + kept[first + k]]


def trimmed(panels: PanelSet, card: Card | None, rows: Array | None = None, columns: Array | None = None) -> PanelSet:
    """Both mark what is wanted. The card is where the values are.

    Rows that are not wanted beside some that are become zeros: their close entries are not made, and may be huge.
    """
    shapes = panels.shapes
    column, of_range = expand(shapes.column, shapes.length)
    owner = np.repeat(np.arange(len(shapes.row)), np.diff(shapes.range_start))[of_range]
    within, kept = np.arange(len(owner)) - starts_of(np.bincount(owner))[owner], np.ones(len(owner), bool)
    if rows is not None:
        kept &= np.diff(starts_of(rows)[[shapes.row, shapes.row + shapes.height]], axis=0)[0, owner] > 0
    if columns is not None:
        kept &= columns[column]
    narrower = panel_shapes(shapes.row, shapes.height, owner[kept], column[kept], kept[kept] + 0)
    new = PanelSet.empty(narrower, panels.values.dtype.name, card)
    used, counts = np.unique(owner[kept], return_counts=True)
    wanted = np.ones((shapes.row + shapes.height).max(initial=0), np.int32) if rows is None else rows.astype(np.int32)
    old = [each[used] for each in (panels.value_start, shapes.widths())]
    table = np.column_stack(
        [*narrower[:2], starts_of(counts)[:-1], counts, *old, new.value_start[:-1], narrower.widths()]
    )
    if card is None:
        _copy(table, within[kept], wanted, panels.values, new.values)
    else:
        lists = table, within[kept].astype(np.int32), wanted
        card.run(lambda: card.launch(("trim", new.values.dtype), len(table), *lists, panels.values, new.values))
    return new
