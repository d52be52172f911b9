"""The local matrices of pairs of flat elements with at most linear functions, on a GPU."""

from typing import Any

import numpy as np

from dh2._arrays import Array
from dh2._assembly.cuda import structures
from dh2._assembly.pattern import CloseEntries
from dh2._element import graded_rules
from dh2._element.flat.pair_rules import GRADED, pair_rules
from dh2._helmholtz.form import Form
from dh2._native.gpus import Gpu
from dh2._native.lists import grouped
from dh2._space.space import common_degree

_KIND_SHIFT = 14  # as in elements.cuh
_TERMS = 108  # the rows of the series that graded.cu may read


def _series(wavenumber: complex) -> Array:
    """The Green's function's coefficients in powers of r, and 1/n."""
    inverse = 1 / np.arange(1.0, _TERMS + 1)
    with np.errstate(over="ignore", invalid="ignore"):
        factors = np.cumprod(np.append(1 / (4 * np.pi), 1j * wavenumber * inverse[:-1]))
    return np.column_stack([factors.real, factors.imag, inverse])


class GpuFlatPairs:
    """A `GpuPairs`. Make it, and call it, on the GPU's thread."""

    def __init__(self, gpu: Gpu, form: Form, entries: CloseEntries, accuracy: float, real: type) -> None:
        rules = pair_rules(form, common_degree(entries.rows, entries.columns), accuracy)
        wavenumber = form.green.wavenumber
        self._gpu = gpu
        self._real = np.dtype(real)
        self._kinds = rules.kinds
        self._matrices = form.matrix_count(entries.mutual)
        self._graded_kernel = "graded_triangles" if form.green.dimension == 3 else "graded_segments"
        self.row_shapes = self.column_shapes = structures.shapes_of(entries.rows, entries.columns)

        nodes = rules.of_elements.nodes, rules.of_touching.angular, rules.of_touching.radial
        self._form = gpu.put(structures.form_of(form))
        self._rules = gpu.put(structures.rules_of(rules, wavenumber))
        self._nodes = gpu.put(tuple(each.astype(real) for each in nodes))
        self._graded = gpu.put((graded_rules.line().gauss, _series(wavenumber)))
        self._x = gpu.put(entries.rows.elements)
        self._y = self._x if entries.mutual else gpu.put(entries.columns.elements)

    def integrate(self, row: Array, column: Array) -> Any:
        """The GPU chooses each pair's rule, and the host sorts the pairs by it, so that a warp has one."""
        gpu = self._gpu
        count = len(row)
        shapes = self.row_shapes
        choice = gpu.cupy.empty(count, np.int32)
        listed = self._x, self._y, gpu.put(row), gpu.put(column), choice
        gpu.launch_each("choose", count, self._rules, listed, count)
        by_kind = grouped(choice.get() >> _KIND_SHIFT, np.arange(count, dtype=np.int32), self._kinds)
        queue = gpu.put(by_kind.items)

        results = gpu.cupy.empty((count, shapes**2, 2), np.result_type(self._real, 1j))
        graded_count = int(by_kind.start[GRADED + 1])
        fixed_count = count - graded_count
        fixed = queue[graded_count:], fixed_count, results
        gpu.launch_each(("pairs", self._real, shapes), fixed_count, self._form, self._rules, self._nodes, listed, fixed)

        graded = queue, graded_count, results
        in_singles = self._real == np.float32
        arguments = self._form, self._rules, self._graded, listed, graded, self._matrices, in_singles
        gpu.launch_each((self._graded_kernel, shapes), graded_count, *arguments)
        return results
