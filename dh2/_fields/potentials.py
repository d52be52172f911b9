"""Layer potentials at points, and by reciprocity the load vectors of point sources."""

import numpy as np

from dh2._arrays import Array, expand, starts_of
from dh2._assembly.entries import Assembler
from dh2._assembly.form import Form
from dh2._assembly.green import green
from dh2._assembly.space import Frame, Space, mesh_space, point_space
from dh2._errors import InputError
from dh2._fields.far_part import far_part
from dh2._mesh.mesh import Mesh
from dh2._plan.stages import Shapes
from dh2._schemes.lattice.allowance import relative_allowance
from dh2._schemes.lattice.bases import UncutBases
from dh2._schemes.lattice.layout import LatticeLayout
from dh2._tree.blocks import near_own_columns, near_own_rows

_DIRECT_PAIRS = 30_000_000  # of points and elements; about what setting up a far field costs
_DIRECT_POINTS = 200  # fewer never repay the mesh's leaf bases
_FURTHEST = 1e12  # in typical edges
# Points further than this many diameters from the mesh stay out of the lattice, which they would stretch.
_LATTICE_REACH = 100
# Of the tolerance. A field is a sum that cancels, so it needs more than a product with a random vector.
_COMPRESSION, _QUADRATURE = 0.5, 0.3


class Layers:
    """The single and the double layer of one space."""

    def __init__(self, mesh: Mesh, wavenumber: complex, linear: bool, tolerance: float) -> None:
        self._frame, self._tolerance = Frame.of(mesh), tolerance
        self._space = mesh_space(mesh, self._frame, linear)
        form = Form(green(mesh.dimension, wavenumber * self._frame.unit), linear)
        self._forms = form._replace(single=complex(self._frame.unit)), form._replace(double=1 + 0j)

    def _working(self, points: Array) -> Array:
        moved = self._frame(points)
        distant = np.flatnonzero(np.abs(moved).max(axis=1) > _FURTHEST)
        if len(distant):
            raise InputError(
                f"Point {distant[0]} is more than 1e12 element sizes from the mesh. Use the far-field pattern there."
            )
        return moved

    def _assembler(self, form: Form, targets: Space) -> Assembler:
        return Assembler(form, targets, self._space, _QUADRATURE * self._tolerance)

    def point_source_loads(self, positions: Array, derivative: bool) -> Array:
        """(positions, unknowns): ∫ φ·g(·, position), or the same of its normal derivative."""
        rows = np.empty((len(positions), self._space.size), complex)
        assembler = self._assembler(self._forms[derivative], point_space(self._working(positions)))
        assembler.whole_rows(np.arange(len(positions)), rows.__setitem__)
        return rows

    def potential(self, points: Array, single: Array, double: Array) -> Array:
        points, space = self._working(points), self._space
        result = np.zeros(len(points), complex)
        low, high = space.low.min(axis=0), space.high.max(axis=0)
        fast = np.abs(points - (low + high) / 2).max(axis=1) < _LATTICE_REACH * (high - low).max()
        if fast.sum() < max(_DIRECT_POINTS, _DIRECT_PAIRS / len(space.elements.measure)):
            fast[:] = False
        for form, density in _terms(self._forms, single, double):
            if fast.any():
                result[fast] += self._by_lattice(form, point_space(points[fast]), density)
            if not fast.all():
                assembler = self._assembler(form, point_space(points[~fast]))
                result[~fast] += assembler.multiply_rows(np.arange((~fast).sum()), density[:, None])[:, 0]
        return result

    def _by_lattice(self, form: Form, targets: Space, density: Array) -> Array:
        """The near field is never stored."""
        space, tolerance = self._space, self._tolerance
        layout = LatticeLayout(targets, space, form.green.wavenumber, tolerance)
        rows, columns = layout.blocks.rows.order, layout.blocks.columns.order
        allowance = relative_allowance(layout, _COMPRESSION * tolerance / (4 if form.double else 1))
        bases, dtype = UncutBases(layout, form.green, allowance), "complex64" if tolerance > 5e-5 else "complex128"
        result = far_part(layout, bases, form, (targets, space), density, 0.1 * tolerance, dtype)
        assembler = self._assembler(form, targets)
        for shapes in near_own_rows(layout.blocks), near_own_columns(layout.blocks, transposed=False):
            result[rows] += _multiply(assembler, shapes, rows, columns, density[columns])
        return result


def _terms(forms: tuple[Form, Form], single: Array, double: Array) -> list[tuple[Form, Array]]:
    """Densities that are multiples of each other, as in a combined field, make one term."""
    terms = [(form, density) for form, density in zip(forms, (single, double), strict=True) if density.any()]
    if len(terms) == 2:
        largest = np.abs(double).argmax()
        ratio = complex(single[largest] / double[largest])
        if np.allclose(single, ratio * double, rtol=1e-14, atol=0):
            return [(forms[1]._replace(single=forms[0].single * ratio), double)]
    return terms


def _multiply(assembler: Assembler, shapes: Shapes, rows: Array, columns: Array, vector: Array) -> Array:
    """The panels times a vector, all in tree order."""
    widths, before, first_row = shapes.widths(), starts_of(shapes.length)[shapes.range_start], starts_of(shapes.height)
    products = np.zeros(first_row[-1], complex)

    def consume(batch: slice, values: Array) -> None:
        ranges, start = slice(shapes.range_start[batch.start], shapes.range_start[batch.stop]), starts_of(widths[batch])
        gathered = np.zeros(start[-1], complex)
        places, _ = expand(start[:-1], np.diff(before[batch.start : batch.stop + 1]))
        gathered[places] = vector[expand(shapes.column[ranges], shapes.length[ranges])[0]]
        row_start, row_width = (np.repeat(each, shapes.height[batch]) for each in (start[:-1], widths[batch]))
        values *= gathered[expand(row_start, row_width)[0]]
        products[first_row[batch.start] : first_row[batch.stop]] = np.add.reduceat(values, starts_of(row_width)[:-1])

    assembler.stream(shapes, rows, columns, consume)
    row = expand(shapes.row, shapes.height)[0]
    return np.bincount(row, products.real, len(rows)) + 1j * np.bincount(row, products.imag, len(rows))
