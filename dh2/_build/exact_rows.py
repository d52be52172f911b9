"""Some rows of a problem's exact matrix, to multiply vectors by."""

import numpy as np

from dh2._arrays import Array
from dh2._backend.ranks import Ranks
from dh2._build.problem import Problem
from dh2._distributed.sharing import own_unknowns
from dh2._schemes import direct
from dh2._space.space import Space


class ExactRows:
    """They are integrated anew for each product. Collective: each rank integrates a share of the columns."""

    def __init__(self, problem: Problem, rows: Array, method: direct.Method, ranks: Ranks) -> None:
        self._form = problem.form
        self._method = method
        self._ranks = ranks
        self._row_space = problem.rows.restricted(rows)

        share = own_unknowns(ranks, problem.columns)
        self._own_columns = np.arange(problem.columns.size) if share is None else share
        self._column_space: Space | None = problem.columns
        if not len(self._own_columns):
            self._column_space = None
        elif problem.needed or share is not None:  # leave out the elements that have none of them
            self._column_space = problem.columns.restricted(self._own_columns)

    def times(self, vectors: Array) -> Array:
        """From (vectors, columns) to (vectors, rows)."""
        return self._ranks.summed(self._own_products(vectors.T[self._own_columns])).T

    def _own_products(self, vectors: Array) -> Array:
        if self._column_space is None:
            return np.zeros((self._row_space.size, vectors.shape[1]), complex)
        return direct.multiply(self._form, self._row_space, self._column_space, vectors, self._method)


class StoredRows(ExactRows):
    """Rows that are integrated once and kept, for products with vectors that are not yet known."""

    def __init__(self, problem: Problem, rows: Array, method: direct.Method, ranks: Ranks) -> None:
        super().__init__(problem, rows, method, ranks)
        self._matrix = np.zeros((len(rows), 0), complex)
        if self._column_space is not None:
            self._matrix = direct.dense(self._form, self._row_space, self._column_space, method)
        self._column_space = None

    def _own_products(self, vectors: Array) -> Array:
        return np.asarray(self._matrix @ vectors)
