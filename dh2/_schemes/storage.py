"""How an operator's panels are stored on its back end: in the precision of its vectors, or narrow."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from dh2._arrays import batches
from dh2._backend.backend import Backend
from dh2._plan.narrowing import narrowed, put_narrow
from dh2._plan.packing import PanelSet
from dh2._plan.stages import NARROW, Shapes

NARROW_BYTES = 4.15  # an entry, with its share of a scale
_PLAIN_AT_ONCE = 3_000_000  # entries

Fill = Callable[[slice, list[Any]], None]  # writes a batch of panels into plain zeros, an array for each set


class Storage(ABC):
    """`dtype` is that of the vectors, and of the matrices that many blocks share."""

    is_narrow: bool  # if so, the far field must leave some of the tolerance to its rounding

    def __init__(self, backend: Backend, dtype: str) -> None:
        self.backend = backend
        self.dtype = dtype

    @property
    @abstractmethod
    def panel_dtype(self) -> str: ...

    @property
    @abstractmethod
    def bytes_an_entry(self) -> float:
        """Of a panel."""

    @abstractmethod
    def filled(self, count: int, shapes: Shapes, fill: Fill) -> list[PanelSet]:
        """Make so many sets of panels. `fill` is called within the back end's `run`."""

    @abstractmethod
    def converted(self, plain: PanelSet) -> PanelSet:
        """From panels that were made in `dtype`."""


class PlainStorage(Storage):
    is_narrow = False

    @property
    def panel_dtype(self) -> str:
        return self.dtype

    @property
    def bytes_an_entry(self) -> float:
        return np.dtype(self.dtype).itemsize

    def filled(self, count: int, shapes: Shapes, fill: Fill) -> list[PanelSet]:
        sets = PanelSet.several(count, shapes, self.dtype, self.backend.store)
        if len(shapes.row):
            self.backend.run(lambda: fill(slice(0, len(shapes.row)), [each.values for each in sets]))
        return sets

    def converted(self, plain: PanelSet) -> PanelSet:
        return plain


class NarrowStorage(Storage):
    is_narrow = True

    @property
    def panel_dtype(self) -> str:
        return NARROW

    @property
    def bytes_an_entry(self) -> float:
        return NARROW_BYTES

    def filled(self, count: int, shapes: Shapes, fill: Fill) -> list[PanelSet]:
        """They are made plain first, a batch at a time."""
        store = self.backend.store
        sets = PanelSet.several(count, shapes, NARROW, store)
        sizes = shapes.sizes()

        def make(batch: slice) -> None:
            plain = [store.zeros(int(sizes[batch].sum()), self.dtype) for _ in sets]
            fill(batch, plain)
            for panels, values in zip(sets, plain, strict=True):
                put_narrow(panels, batch, values, store)

        for batch in batches(sizes, _PLAIN_AT_ONCE):
            store.run(functools.partial(make, batch))
        return sets

    def converted(self, plain: PanelSet) -> PanelSet:
        return narrowed(plain, self.backend.store)
