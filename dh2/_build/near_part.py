"""A build's near field: first the close entries, then the panels around them."""

import numpy as np

from dh2._assembly.interfaces import Progress
from dh2._build.problem import Problem
from dh2._plan import trimming
from dh2._plan.packing import PanelSet
from dh2._schemes.far_field import Arrangement
from dh2._schemes.storage import Storage


class NearPart:
    """The close entries are integrated when it is made."""

    def __init__(self, problem: Problem, arrangement: Arrangement, accuracy: float, storage: Storage) -> None:
        self._problem = problem
        self._arrangement = arrangement
        self._storage = storage
        real = arrangement.near.precision(problem.form, accuracy) if storage.dtype == "complex64" else np.float64
        self._integrals = storage.backend.near_integrals(arrangement.near, problem.form, accuracy, real)

    def largest_row(self) -> float:
        """The largest norm that this rank's close entries have in a row."""
        return self._integrals.largest_row()

    def panels(self, progress: Progress) -> list[PanelSet]:
        """Make a set for the matrix, and perhaps one for its transpose. Once only, since their sources are let go."""
        is_trimmed = self._problem.is_trimmed
        sets = self._integrals.panels(self._storage.dtype if is_trimmed else self._storage.panel_dtype, progress)
        del self._integrals
        self._arrangement.near.forget()
        if not is_trimmed:
            return sets
        sets = self._trimmed(*sets)
        return [self._storage.converted(each) for each in sets]

    def _trimmed(self, of_matrix: PanelSet, of_transpose: PanelSet) -> list[PanelSet]:
        """The transpose's columns give the product's rows."""
        patches = self._arrangement.covers.rows.side.patches
        wanted = self._problem.wanted
        store = self._storage.backend.store
        return [
            trimming.with_rows(of_matrix, patches.rows.items < wanted, store),
            trimming.with_columns(of_transpose, patches.order < wanted, store),
        ]
