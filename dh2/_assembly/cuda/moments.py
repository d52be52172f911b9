"""Leaf moments on a card."""

from typing import Any

import numpy as np

from dh2._arrays import Array, starts_of
from dh2._assembly.cuda import structures
from dh2._assembly.elements import in_3d
from dh2._assembly.form import Trace
from dh2._assembly.moments import Boxed, Series
from dh2._assembly.patches import Patches
from dh2._native.cards import Card
from dh2._plan.packing import NEGLIGIBLE

_TOGETHER = 4  # rows, as in moments.cu


class CardMoments:
    """Those of `Moments`. Call it on the card's thread."""

    def __init__(self, card: Card, given: Patches, dtype: str) -> None:
        self._card, self._heights, self._dtype = card, given.heights(), dtype
        self._shapes = 1 if given.unknown.shape[1] == 1 else 3
        self._patches = card.put(structures.patches_of(given, structures.runs_of(given), np.finfo(dtype).dtype))

    def write(self, boxed: Boxed, functions: tuple[Array, Series, Trace], place: Array, out: Any) -> None:
        """The functions are given by their wave, their polynomials and a trace. Row i goes to out[place[i]:]."""
        card, (wave, series, trace), (count, rank) = self._card, functions, functions[1].coefficients.shape
        half = np.column_stack([boxed.half, np.ones((len(boxed.half), 3 - len(wave)))])
        boxes = np.column_stack([boxed.patch, starts_of(self._heights[boxed.patch])[:-1], in_3d(boxed.centre), half])
        wanted = *in_3d(wave).tolist(), *map(complex, trace), structures.ints(series.degrees), count
        sums = card.cupy.zeros((len(place), count), self._dtype)
        card.launch(("moments", self._dtype, self._shapes), len(boxes), self._patches, boxes, wanted, sums)
        factors = (sums, len(place), count), (series.coefficients, count, rank)
        card.launch(("combine", self._dtype), -(-len(place) // _TOGETHER), *factors, place, out, NEGLIGIBLE)
