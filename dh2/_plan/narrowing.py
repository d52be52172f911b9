"""Panels with 16 bits a part, which halves the bytes that a product waits for."""

from typing import Any

import numpy as np

from dh2._arrays import Array, batches, starts_of
from dh2._native import simd
from dh2._native.cards import Card
from dh2._native.compiler import kernel
from dh2._native.threads import parallel_map
from dh2._native.whole_numbers import store_whole
from dh2._plan.packing import NEGLIGIBLE, PanelSet
from dh2._plan.stages import BAND, GRANULE, LARGEST_PART, NARROW

_BATCH_ENTRIES = 1 << 20


@kernel
def _narrow(panels: Array, made: Array, scales: Array, parts: Array) -> None:
    """A row of `panels` is the height and the width, and then where the plain entries, the scales and the narrow
    entries begin. A vector of singles is one granule."""
    for height, width, plain, scale, narrow in panels:
        for top in range(0, height, BAND):
            for column in range(0, width, GRANULE):
                block = range(2 * (top * width + column), 2 * min(top + BAND, height) * width, 2 * width)
                most = simd.zero(made)
                for at in block:
                    most = simd.larger(most, simd.magnitude(simd.load(made, 2 * plain + at)))
                peak, number = simd.highest(most), scale + (top // BAND * width + column) // GRANULE
                scales[number] = peak / LARGEST_PART if peak > NEGLIGIBLE else 0
                factor = LARGEST_PART / peak if peak > NEGLIGIBLE else 0
                for at in block:
                    store_whole(parts, 2 * narrow + at, simd.load(made, 2 * plain + at) * factor)


def put_narrow(panels: PanelSet, batch: slice, made: Any, card: Card | None = None) -> None:
    """`made` are the plain entries of these panels. With a card, call it on the card's thread."""
    height, start = panels.shapes.height[batch], panels.value_start[batch.start : batch.stop + 1]
    width = np.diff(panels.scratch_start[batch.start : batch.stop + 1])
    table = np.column_stack([height, width, starts_of(height * width)[:-1], start[:-1], start[1:] - height * width])
    if card:
        card.launch(("narrow", made.dtype), len(table), table, made, panels.values)
    else:
        singles = made.astype(np.complex64, copy=False).view(np.float32)
        _narrow(table, singles, panels.values.view(np.float32), panels.values.view(np.int16))


def narrowed(plain: PanelSet, card: Card | None = None) -> PanelSet:
    panels, start = PanelSet.empty(plain.shapes, NARROW, card), plain.value_start

    def put(batch: slice) -> None:
        put_narrow(panels, batch, plain.values[start[batch.start] : start[batch.stop]], card)

    if card:
        card.run(lambda: put(slice(0, len(start) - 1)))
    else:
        parallel_map(put, batches(np.diff(start), _BATCH_ENTRIES))
    return panels
