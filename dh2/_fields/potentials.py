"""Layer potentials at points, and by reciprocity the load vectors of point sources."""

import functools
from collections.abc import Callable

import numpy as np

from dh2._arrays import Array, expand, starts_of
from dh2._assembly import entries
from dh2._assembly.cuda.near_field import CardNearField
from dh2._assembly.elements import LENGTH, Frame
from dh2._assembly.form import Form
from dh2._assembly.green import green
from dh2._assembly.near_field import NearField
from dh2._assembly.points import quadrature, quadrature_at_distance
from dh2._assembly.space import Space, mesh_spaces, point_space
from dh2._errors import InputError
from dh2._fields.far_part import far_part
from dh2._mesh.mesh import Mesh
from dh2._native.cards import Card
from dh2._schemes.cover import near_field
from dh2._schemes.lattice.allowance import relative_allowance
from dh2._schemes.lattice.bases import UncutBases
from dh2._schemes.lattice.layout import LatticeLayout
from dh2._schemes.leaves import Storage
from dh2._schemes.scheme import COLUMNS, ROWS

_DIRECT_PAIRS = 30_000_000  # of points and elements; about what setting up a far field costs
_DIRECT_POINTS = 200  # fewer never repay the mesh's leaf bases
_FINEST = 1e-13
_FURTHEST = 1e12  # in typical edges
# Points further than this many diameters from the mesh stay out of the lattice, which they would stretch.
_LATTICE_REACH = 100
_DISTANT, _DISTANT_IN_EDGES = 1.5, 40  # diameters from the mesh's middle, and its longest edges
# Of the tolerance. A field is a sum that cancels, so it needs more than a product with a random vector.
_COMPRESSION, _QUADRATURE = 0.5, 0.05
# The rules are fitted to a matrix's norm, which its closest entries dominate. A point that is a few edges from the
# surface has no such entries, and errs by up to a hundred times the rules' accuracy. Few points can afford finer ones.
_QUADRATURE_OF_FEW = 0.003


class Layers:
    """The single and the double layer of one space."""

    def __init__(self, mesh: Mesh, wavenumber: complex, space: str, tolerance: float, card: Card | None = None) -> None:
        self._frame, self._tolerance = Frame.of(mesh), tolerance
        self._method = entries.Method(_QUADRATURE * tolerance, card)
        self._finer = entries.Method(max(_QUADRATURE_OF_FEW * tolerance, _FINEST), card)
        [self._space] = mesh_spaces(mesh, self._frame, space)
        form = Form(green(mesh.dimension, wavenumber * self._frame.unit))
        self._forms = form._replace(single=complex(self._frame.unit)), form._replace(double=1 + 0j)

    def _working(self, points: Array) -> Array:
        moved = self._frame(points)
        distant = np.flatnonzero(np.abs(moved).max(axis=1) > _FURTHEST)
        if len(distant):
            raise InputError(
                f"Point {distant[0]} is more than 1e12 element sizes from the mesh. Use the far-field pattern there."
            )
        return moved

    def point_source_loads(self, positions: Array, derivative: bool) -> Array:
        """(positions, unknowns): ∫ φ·g(·, position), or the same of its normal derivative."""
        targets = point_space(self._working(positions))
        return entries.dense(self._forms[derivative], targets, self._space, self._finer)

    def potential(self, points: Array, single: Array, double: Array) -> Array:
        """(k, points) from (k, unknowns) densities."""
        points = self._working(points)
        low, high = (side[: points.shape[1]] for side in self._space.elements.bounds())
        distances = np.abs(points - (low + high) / 2).max(axis=1)
        in_diameters = distances / (high - low).max()
        by_lattice = in_diameters < _LATTICE_REACH
        if by_lattice.sum() < max(_DIRECT_POINTS, _DIRECT_PAIRS / len(self._space.unknown)):
            by_lattice[:] = False
        longest = self._space.elements.facts[:, LENGTH].max()
        is_distant = (in_diameters > _DISTANT) & (distances > _DISTANT_IN_EDGES * longest)
        at_distance = self._method._replace(rules=quadrature_at_distance, apart=True)
        ways: list[tuple[Array, Callable[[Form, Space, Array], Array]]] = [
            (by_lattice, self._by_lattice),
            (~by_lattice & is_distant, functools.partial(self._directly, at_distance)),
            (~by_lattice & ~is_distant, functools.partial(self._directly, self._finer)),
        ]

        result = np.zeros((len(single), len(points)), complex)
        for form, density in _terms(self._forms, single, double):
            for chosen, evaluate in ways:
                if chosen.any():
                    result[:, chosen] += evaluate(form, point_space(points[chosen]), density)
        return result

    def _directly(self, method: entries.Method, form: Form, targets: Space, density: Array) -> Array:
        return entries.multiply(form, targets, self._space, density.T, method).T

    def _by_lattice(self, form: Form, targets: Space, density: Array) -> Array:
        """The near field is never stored."""
        space = self._space
        tolerance = self._tolerance
        accuracy = self._method.accuracy
        card = self._method.card
        of_targets, of_mesh = (quadrature(form, each.elements, each.linear, accuracy) for each in (targets, space))
        layout = LatticeLayout((of_targets, of_mesh), form, tolerance, space.linear)
        covers = layout.cover(ROWS, targets), layout.cover(COLUMNS, space)
        allowance = relative_allowance(layout, _COMPRESSION * tolerance / (4 if form.double else 1))
        bases, dtype = UncutBases(layout, form.green, allowance), "complex64" if tolerance > 5e-5 else "complex128"
        near, far = (
            near_field(layout.blocks, covers),
            far_part(layout, bases, form, covers, density, Storage(dtype, card)),
        )
        if card is None:
            return np.asarray(far + _multiply(near, form, accuracy, density))
        on_card = CardNearField(card, near, form, accuracy, near.precision(form, accuracy))
        return np.asarray(far + on_card.product(density.T, transposed=False).T)


def _terms(forms: tuple[Form, Form], single: Array, double: Array) -> list[tuple[Form, Array]]:
    """Densities that are multiples of each other, as in a combined field, make one term."""
    terms = [(form, density) for form, density in zip(forms, (single, double), strict=True) if density.any()]
    if len(terms) == 2:
        largest = np.abs(double).argmax()
        ratio = complex(single.flat[largest] / double.flat[largest])
        if np.allclose(single, ratio * double, rtol=1e-14, atol=0):
            return [(forms[1]._replace(single=forms[0].single * ratio), double)]
    return terms


def _multiply(near: NearField, form: Form, accuracy: float, densities: Array) -> Array:
    """Each row is a point, and so lies in one panel."""
    shapes, vectors, rows = near.shapes, densities[:, near.blocks.columns.order], near.blocks.rows.order
    widths, before = shapes.widths(), starts_of(shapes.length)[shapes.range_start]
    result = np.zeros((len(vectors), len(rows)), complex)

    def consume(batch: slice, values: Array) -> None:
        ranges, start = slice(shapes.range_start[batch.start], shapes.range_start[batch.stop]), starts_of(widths[batch])
        places, _ = expand(start[:-1], np.diff(before[batch.start : batch.stop + 1]))
        column = np.zeros(start[-1], np.int64)  # the panels' padding holds zeros
        column[places] = expand(shapes.column[ranges], shapes.length[ranges])[0]
        row_start, row_width = (np.repeat(each, shapes.height[batch]) for each in (start[:-1], widths[batch]))
        of_entry, own = (
            column[expand(row_start, row_width)[0]],
            rows[expand(shapes.row[batch], shapes.height[batch])[0]],
        )
        for vector, out in zip(vectors, result, strict=True):
            out[own] = np.add.reduceat(values * vector[of_entry], starts_of(row_width)[:-1])

    near.stream(form, accuracy, consume)
    return result
