"""Panels without the rows or the columns whose results nobody wants."""

import numpy as np

from dh2._arrays import Array, expand, starts_of
from dh2._plan.packing import PanelSet, panel_shapes
from dh2._plan.stages import Shapes
from dh2._plan.store import Store


def with_rows(panels: PanelSet, is_wanted: Array, store: Store) -> PanelSet:
    """Drop the panels that have no wanted row.

    Other rows that are not wanted become zeros: their close entries are not made, and may be huge.
    """
    shapes = panels.shapes
    wanted_before = starts_of(is_wanted)
    has_wanted_row = wanted_before[shapes.row + shapes.height] > wanted_before[shapes.row]
    _, panel = _columns(shapes)
    return _trimmed(panels, has_wanted_row[panel], is_wanted, store)


def with_columns(panels: PanelSet, is_wanted: Array, store: Store) -> PanelSet:
    """Drop the columns that are not wanted."""
    shapes = panels.shapes
    column, _ = _columns(shapes)
    all_rows = np.ones((shapes.row + shapes.height).max(initial=0), bool)
    return _trimmed(panels, is_wanted[column], all_rows, store)


def _columns(shapes: Shapes) -> tuple[Array, Array]:
    """Each column of each panel in turn, and that panel."""
    column, of_range = expand(shapes.column, shapes.length)
    return column, np.repeat(np.arange(len(shapes.row)), np.diff(shapes.range_start))[of_range]


def _trimmed(old: PanelSet, is_kept: Array, is_row_wanted: Array, store: Store) -> PanelSet:
    """`is_kept` is over the `_columns`."""
    column, panel = _columns(old.shapes)
    place_in_panel = (np.arange(len(panel)) - starts_of(np.bincount(panel))[panel])[is_kept]
    ones = np.ones(len(place_in_panel), np.int64)
    shapes = panel_shapes(old.shapes.row, old.shapes.height, panel[is_kept], column[is_kept], ones)
    new = PanelSet.empty(shapes, old.values.dtype.name, store)

    kept_panels, counts = np.unique(panel[is_kept], return_counts=True)
    of_old = old.value_start[kept_panels], old.shapes.widths()[kept_panels]
    of_new = new.value_start[:-1], shapes.widths()
    table = np.column_stack([shapes.row, shapes.height, starts_of(counts)[:-1], counts, *of_old, *of_new])
    store.run(lambda: store.trim(table, place_in_panel, is_row_wanted.astype(np.int32), old.values, new.values))
    return new
