"""A build's near field, on the host or on a card: first the close entries, then the panels around them."""

import functools
from collections.abc import Callable

import numpy as np

from dh2._assembly.cuda.near_field import CardNearField
from dh2._build.problem import Problem
from dh2._plan.narrowing import narrowed
from dh2._plan.packing import PanelSet
from dh2._plan.stages import NARROW
from dh2._plan.trimming import trimmed
from dh2._schemes.far_field import Arrangement
from dh2._schemes.leaves import Storage
from dh2._schemes.scheme import ROWS

Progress = Callable[[float], None]


class NearPart:
    """`largest_row` is the largest norm that the close entries have in a row."""

    def __init__(self, problem: Problem, arrangement: Arrangement, accuracy: float, storage: Storage) -> None:
        self._problem, self._arrangement, self._storage = problem, arrangement, storage
        near, form = arrangement.near, problem.form
        real = near.precision(form, accuracy) if storage.dtype == "complex64" else np.float64
        self._fill: Callable[[str, Progress], list[PanelSet]]
        if problem.card:
            on_card = CardNearField(problem.card, near, form, accuracy, real)
            largest, self._fill = on_card.close.largest_row(), on_card.panels
        else:
            exact = near.close_values(form, accuracy, real)
            largest, self._fill = near.largest_row(exact), functools.partial(near.panels, form, exact)
        self.largest_row = float(problem.ranks.largest(largest)) if problem.ranks else largest

    def panels(self, progress: Progress) -> list[PanelSet]:
        """Once only: what they were made from is let go."""
        problem, near, (dtype, card, narrow) = self._problem, self._arrangement.near, self._storage
        sets = self._fill(NARROW if narrow and not problem.trimmed else dtype, progress)
        del self._fill
        near.forget()
        if not problem.trimmed:
            return sets
        rows = self._arrangement.covers[ROWS].side.patches
        sets = [
            trimmed(sets[0], card, rows=rows.rows.items < problem.wanted),
            trimmed(sets[1], card, columns=rows.order < problem.wanted),
        ]
        return [narrowed(each, card) for each in sets] if narrow else sets
