"""What a layout's admissible blocks add to a potential.

It is wanted once, so no leaf basis is kept: the density is summed into each cell's coefficients, and each cell's field
is evaluated at its points.
"""

import numpy as np

from dh2._arrays import Array
from dh2._assembly.leaf_tasks import LeafPolynomials
from dh2._backend.backend import Backend
from dh2._helmholtz.form import Form, Trace
from dh2._plan.stages import Clear, Plan
from dh2._schemes.cover import Covers
from dh2._schemes.leaves import Leaves
from dh2._schemes.scheme import Bases, Layout
from dh2._schemes.traversal import traversal
from dh2._tree.blocks import COLUMNS, ROWS


class FarPart:
    """For a form of one pass, whose rows are points."""

    def __init__(self, layout: Layout, covers: Covers, bases: Bases, dtype: str, backend: Backend) -> None:
        self._layout = layout
        self._covers = covers
        self._dtype = dtype
        self._backend = backend
        self._polynomials = LeafPolynomials(bases.polynomials, dtype)
        self._middle = traversal(layout, bases, dtype, first=0)

    def potential(self, form: Form, densities: Array) -> Array:
        """From (k, unknowns) densities to (k, points) values."""
        if not self._middle.stages:
            return np.zeros((len(densities), self._covers.rows.side.space.size), complex)
        [(of_points, of_density)] = form.passes()
        peaks = np.abs(densities).max(axis=1, keepdims=True) + 1e-300  # divided by them, any densities suit singles
        amounts = densities[:, self._covers.columns.side.patches.rows.items] / peaks
        values = self._evaluated(self._traversed(self._gathered(amounts, of_density)))
        return np.asarray(values * (of_points.value * peaks))

    def _gathered(self, amounts: Array, trace: Trace) -> Array:
        """The coefficients of the columns' leaves."""
        coefficients = self._middle.coefficients
        cover = self._covers.columns
        integrals = self._backend.leaf_integrals(cover.side, [trace], self._polynomials)
        tasks = Leaves(self._layout, coefficients, cover, COLUMNS).tasks(integrals.rows_a_task)
        gathered = np.zeros((len(amounts), coefficients.of_rows), complex)
        for task, sums in zip(tasks, integrals.gather(tasks, amounts), strict=True):
            np.add.at(gathered.T, task.coefficient_places(sums.shape[1]), sums)
        return gathered

    def _traversed(self, gathered: Array) -> Array:
        """From those to the coefficients of the rows' leaves, by a Plan of its own."""
        first = self._middle.coefficients.of_rows
        end = self._middle.coefficients.end
        stages = Clear("clear", first, end), *self._middle.stages
        plan = Plan(self._dtype, 1, np.arange(first), np.arange(end - first), first, end, stages, ())
        return np.asarray(self._backend.engine(plan).apply(gathered, "normal"))

    def _evaluated(self, coefficients: Array) -> Array:
        cover = self._covers.rows
        integrals = self._backend.leaf_integrals(cover.side, [Trace(1, 0)], self._polynomials)
        tasks = Leaves(self._layout, self._middle.coefficients, cover, ROWS).tasks(integrals.rows_a_task)
        values = np.zeros((len(coefficients), cover.side.space.size), complex)
        for task, of_task in zip(tasks, integrals.evaluate(tasks, coefficients), strict=True):
            values[:, cover.side.patches.rows.items[task.rows]] += of_task
        return values
