"""Narrow panels have 16 bits a part, which halves the bytes that a product waits for."""

from typing import Any

import numpy as np

from dh2._arrays import starts_of
from dh2._plan.packing import PanelSet
from dh2._plan.stages import NARROW
from dh2._plan.store import Store


def put_narrow(panels: PanelSet, batch: slice, plain: Any, store: Store) -> None:
    """Set some narrow panels from their plain entries. Call it within the store's `run`."""
    with_end = slice(batch.start, batch.stop + 1)
    height = panels.shapes.height[batch]
    width = np.diff(panels.scratch_start[with_end])
    start = panels.value_start[with_end]
    entries = height * width
    table = np.column_stack([height, width, starts_of(entries)[:-1], start[:-1], start[1:] - entries])
    store.narrow(table, plain, panels.values)


def narrowed(plain: PanelSet, store: Store) -> PanelSet:
    panels = PanelSet.empty(plain.shapes, NARROW, store)
    store.run_batches(lambda batch: put_narrow(panels, batch, plain.values_of(batch), store), plain.shapes.sizes())
    return panels
