"""Leaf bases, made on a GPU."""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from dh2._arrays import Array, in_3d, starts_of
from dh2._assembly.cuda import structures
from dh2._assembly.cuda.strided import Inputs, Matrices, contracted
from dh2._assembly.leaf_tasks import LeafPolynomials, Task
from dh2._assembly.patches import Side
from dh2._helmholtz.form import Trace
from dh2._native.gpus import Gpu
from dh2._plan.packing import NEGLIGIBLE

_TOGETHER = 4  # rows, as in moments.cu


class GpuLeafIntegrals:
    """A GPU's `LeafIntegrals`. Where it keeps no basis, it makes one task's at a time."""

    rows_a_task = 8000  # for one launch

    def __init__(self, gpu: Gpu, side: Side, traces: list[Trace], polynomials: LeafPolynomials) -> None:
        self._gpu = gpu
        self._traces = traces
        self._polynomials = polynomials
        self._dtype = polynomials.dtype
        self._heights = side.patches.heights()
        self._shapes = structures.shapes_of(side.space)
        real = np.finfo(self._dtype).dtype
        patches = structures.patches_of(side.patches, structures.runs_of(side.patches), real, self._shapes)
        self._patches = gpu.run(lambda: gpu.put(patches))

    def write(self, tasks: list[Task], places: Callable[[Task], Array], goals: list[Any]) -> None:
        for task in tasks:
            for goal, trace in zip(goals, self._traces, strict=True):
                self._write(task, trace, places(task), goal)

    def gather(self, tasks: list[Task], amounts: Array) -> Iterable[Array]:
        def gather_one(vectors: Any, task: Task) -> Array:
            values, bases = self._bases(task)
            first_rows = starts_of(bases.height)[:-1]
            sums = contracted(self._gpu, values, bases.transposed(), Inputs(vectors, task.rows, first_rows))
            return np.asarray(sums.get().reshape(len(first_rows), bases.width, -1))

        return self._for_each(tasks, amounts, gather_one)

    def evaluate(self, tasks: list[Task], coefficients: Array) -> Iterable[Array]:
        def evaluate_one(vectors: Any, task: Task) -> Array:
            values, bases = self._bases(task)
            rank = bases.width
            inputs = Inputs(vectors, task.coefficient_places(rank), rank * np.arange(len(task.position)))
            return np.asarray(contracted(self._gpu, values, bases, inputs).get().T)

        return self._for_each(tasks, coefficients, evaluate_one)

    def _for_each(self, tasks: list[Task], rows: Array, work: Callable[[Any, Task], Array]) -> Iterable[Array]:
        vectors = self._gpu.run(lambda: self._gpu.put(rows.T))
        return (self._gpu.run(functools.partial(work, vectors, task)) for task in tasks)

    def _bases(self, task: Task) -> tuple[Any, Matrices]:
        """The entries of a task's bases, and where each patch's lie."""
        [trace] = self._traces
        rank = self._polynomials.series(task).coefficients.shape[1]
        values = self._gpu.cupy.empty(len(task.rows) * rank, self._dtype)
        self._write(task, trace, rank * np.arange(len(task.rows)), values)
        heights = np.bincount(task.owner)
        return values, Matrices(rank * starts_of(heights)[:-1], heights, rank, rank)

    def _write(self, task: Task, trace: Trace, place: Array, out: Any) -> None:
        """Integrate the products of Chebyshev polynomials, and then combine them. Row i goes to out[place[i]:]."""
        gpu = self._gpu
        series = self._polynomials.series(task)
        products, rank = series.coefficients.shape
        boxed = task.boxed.in_3d()
        boxes = np.column_stack([boxed.patch, starts_of(self._heights[boxed.patch])[:-1], boxed.centre, boxed.half])
        wanted = *in_3d(task.wave).tolist(), *map(complex, trace), structures.ints(series.degrees), products
        sums = gpu.cupy.zeros((len(place), products), self._dtype)
        gpu.launch(("moments", self._dtype, self._shapes), len(boxes), self._patches, boxes, wanted, sums)

        factors = (sums, len(place), products), (series.coefficients, products, rank)
        gpu.launch(("combine", self._dtype), -(-len(place) // _TOGETHER), *factors, place, out, NEGLIGIBLE)
