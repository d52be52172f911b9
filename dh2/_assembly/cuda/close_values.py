"""The exact values of the close entries on a GPU: pairs by rule, in batches of row elements."""

import functools
from typing import Any, NamedTuple

import numpy as np

from dh2._arrays import Array, batches, distinct
from dh2._assembly.close_values import partners_of
from dh2._assembly.cuda import structures
from dh2._assembly.cuda.structures import BATCH_BYTES, Structure, ints
from dh2._assembly.pattern import CloseEntries
from dh2._element import graded_rules
from dh2._element.flat.pair_rules import GRADED, PairRules, pair_rules
from dh2._helmholtz.form import Form
from dh2._native.gpus import Gpu
from dh2._native.lists import Lists, grouped
from dh2._native.threads import check_wanted
from dh2._space.space import common_degree

_KIND_SHIFT = 14  # as in elements.cuh
_TERMS = 108  # the rows of the series that graded.cu may read


def _series(wavenumber: complex) -> Array:
    """The Green's function's coefficients in powers of r, and 1/n."""
    inverse = 1 / np.arange(1.0, _TERMS + 1)
    with np.errstate(over="ignore", invalid="ignore"):
        factors = np.cumprod(np.append(1 / (4 * np.pi), 1j * wavenumber * inverse[:-1]))
    return np.column_stack([factors.real, factors.imag, inverse])


class _Tables(NamedTuple):
    """What all batches read."""

    form: Structure
    rules: Structure
    nodes: Structure
    graded: Structure
    row_elements: Structure
    rows: Structure
    column_elements: Structure
    columns: Structure


class GpuCloseValues:
    """`values` has a row for each entry of `pattern`, whose rows are sorted, and a column for each matrix."""

    def __init__(self, gpu: Gpu, form: Form, entries: CloseEntries, accuracy: float, real: type) -> None:
        degree = common_degree(entries.rows, entries.columns)
        self._gpu = gpu
        self._form = form
        self._entries = entries
        self.matrices = form.matrix_count(entries.mutual)
        self.shapes = structures.shapes_of(degree)
        self.real = np.dtype(real)
        self.dtype = np.result_type(real, 1j)

        rules = pair_rules(form, degree, accuracy)
        self._kinds = rules.kinds
        partners = structures.sorted_lists(partners_of(entries))
        pattern = entries.pattern if entries.mutual else structures.sorted_lists(entries.pattern)
        self.pattern = gpu.run(lambda: gpu.put(structures.lists_of(*pattern)))
        self.values = gpu.run(lambda: gpu.cupy.zeros((len(pattern.items), self.matrices), self.dtype))
        tables = gpu.run(lambda: self._uploaded(rules))

        bytes_a_pair = 2 * self.dtype.itemsize * self.shapes**2 + 16
        for batch in batches(np.diff(partners.start), BATCH_BYTES // bytes_a_pair):
            check_wanted()
            gpu.run(functools.partial(self._integrate, tables, partners, batch))
        if entries.mutual:
            gpu.run(lambda: gpu.launch(("mirror", self.real), entries.rows.size, self._structure()))

    def largest_row(self) -> float:
        def measure() -> float:
            size = self._entries.rows.size
            squares = self._gpu.cupy.empty(size)
            self._gpu.launch_each(("squares", self.real), size, self._structure(), size, squares)
            return float(np.sqrt(squares.get().max()))

        return self._gpu.run(measure)

    def _structure(self) -> Structure:
        return self.pattern, self.values, self.matrices, self._entries.mutual

    def _uploaded(self, rules: PairRules) -> _Tables:
        put = self._gpu.put
        entries = self._entries
        wavenumber = self._form.green.wavenumber
        nodes = rules.of_elements.nodes, rules.of_touching.angular, rules.of_touching.radial
        of_rows = put((entries.rows.elements, structures.space_of(entries.rows)))
        of_columns = (
            of_rows if entries.mutual else put((entries.columns.elements, structures.space_of(entries.columns)))
        )
        return _Tables(
            put(structures.form_of(self._form)),
            put(structures.rules_of(rules, wavenumber)),
            put(tuple(each.astype(self.real) for each in nodes)),
            put((graded_rules.line().gauss, _series(wavenumber))),
            *of_rows,
            *of_columns,
        )

    def _integrate(self, tables: _Tables, partners: Lists, batch: slice) -> None:
        """Integrate the pairs of some row elements, and add them to the entries."""
        gpu = self._gpu
        own = partners.within(batch)
        if not len(own.items):
            return
        on_gpu = gpu.put(own)
        row = gpu.put(own.owners() + np.int32(batch.start))
        results = self._local_matrices(tables, row, on_gpu.items)

        unknowns = distinct(self._entries.rows.unknown[batch])
        unknowns = ints(unknowns[unknowns >= 0])
        span = batch.start, batch.stop, on_gpu, unknowns
        kernel = "gather", self.real, self.shapes
        gpu.launch(kernel, len(unknowns), tables.rows, tables.columns, span, results, self._structure())

    def _local_matrices(self, tables: _Tables, row: Any, column: Any) -> Any:
        """The GPU chooses each pair's rule, and the host sorts the pairs by it, so that a warp has one."""
        gpu = self._gpu
        count = len(row)
        choice = gpu.cupy.empty(count, np.int32)
        listed = tables.row_elements, tables.column_elements, row, column, choice
        gpu.launch_each("choose", count, tables.rules, listed, count)
        by_kind = grouped(choice.get() >> _KIND_SHIFT, np.arange(count, dtype=np.int32), self._kinds)
        queue = gpu.put(by_kind.items)

        results = gpu.cupy.empty((count, self.shapes**2, 2), self.dtype)
        graded_count = int(by_kind.start[GRADED + 1])
        fixed_count = count - graded_count
        fixed = queue[graded_count:], fixed_count, results
        kernel = "pairs", self.real, self.shapes
        gpu.launch_each(kernel, fixed_count, tables.form, tables.rules, tables.nodes, listed, fixed)

        graded = queue, graded_count, results
        name = "graded_triangles" if self._form.green.dimension == 3 else "graded_segments"
        in_singles = self.real == np.float32
        arguments = tables.form, tables.rules, tables.graded, listed, graded, self.matrices, in_singles
        gpu.launch_each((name, self.shapes), graded_count, *arguments)
        return results
