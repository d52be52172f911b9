"""Layer potentials at points, and by reciprocity the load vectors of point sources."""

import numpy as np

from dh2._arrays import Array
from dh2._backend.backend import Backend
from dh2._element.frame import Frame
from dh2._element.point_rules import quadrature, quadrature_at_distance, quadrature_for_points
from dh2._errors import InputError
from dh2._fields.far_part import FarPart
from dh2._helmholtz.form import Form
from dh2._helmholtz.green import green
from dh2._mesh.mesh import Mesh
from dh2._schemes import direct
from dh2._schemes.cover import Covers
from dh2._schemes.lattice.allowance import relative_allowance
from dh2._schemes.lattice.bases import UncutBases
from dh2._schemes.lattice.layout import FieldLayout
from dh2._space.kinds import SpaceKind
from dh2._space.space import Space, mesh_spaces, point_space
from dh2._tree.blocks import COLUMNS, ROWS

_DIRECT_PAIRS = 30_000_000  # of points and elements; about what setting up a far field costs
_DIRECT_POINTS = 200  # fewer never repay the mesh's leaf bases
_FURTHEST = 1e12  # in typical edges
_LATTICE_REACH = 100  # diameters; points further from the mesh stay out of the lattice, which they would stretch
_DISTANT = 1.5  # diameters from the mesh's middle,
_DISTANT_IN_EDGES = 40  # and its longest edges
_SINGLE_PRECISION_ABOVE = 5e-5  # the tolerance

# Of the tolerance. A field is a sum that cancels, so it needs more than a product with a random vector.
_COMPRESSION = 0.5
_QUADRATURE = 0.05
_QUADRATURE_OF_FEW = 0.005  # such as the loads of point sources, whose errors a resonance amplifies
_FINEST = 1e-13


class Layers:
    """The single and the double layer of one space."""

    def __init__(self, mesh: Mesh, wavenumber: complex, kind: SpaceKind, tolerance: float, backend: Backend) -> None:
        self._tolerance = tolerance
        self._backend = backend
        self._frame = Frame.of(mesh.vertices, mesh.elements)
        [self._space] = mesh_spaces(mesh, self._frame, kind)

        kernel = green(mesh.dimension, wavenumber * self._frame.unit)
        self._single = Form(kernel, single=complex(self._frame.unit))
        self._double = Form(kernel, double=1 + 0j)
        self._for_few = direct.Method(max(_QUADRATURE_OF_FEW * tolerance, _FINEST), backend, quadrature_for_points)
        self._at_distance = direct.Method(_QUADRATURE * tolerance, backend, quadrature_at_distance, apart=True)

    def point_source_loads(self, positions: Array, derivative: bool) -> Array:
        """(positions, unknowns): ∫ φ·g(·, position), or the same of its normal derivative."""
        form = self._double if derivative else self._single
        return direct.dense(form, point_space(self._working(positions)), self._space, self._for_few)

    def potential(self, points: Array, single: Array, double: Array) -> Array:
        """From (k, unknowns) densities of the two layers to the (k, points) sum of their potentials."""
        points = self._working(points)
        on_lattice, distant, others = self._sorted_out(points)
        result = np.zeros((len(single), len(points)), complex)
        for form, density in self._terms(single, double):
            if on_lattice.any():
                result[:, on_lattice] += self._by_lattice(form, point_space(points[on_lattice]), density)
            for chosen, method in ((distant, self._at_distance), (others, self._for_few)):
                if chosen.any():
                    targets = point_space(points[chosen])
                    result[:, chosen] += direct.multiply(form, targets, self._space, density.T, method).T
        return result

    def _working(self, points: Array) -> Array:
        moved = self._frame(points)
        too_far = np.flatnonzero(np.abs(moved).max(axis=1) > _FURTHEST)
        if len(too_far):
            raise InputError(
                f"Point {too_far[0]} is more than 1e12 element sizes from the mesh. Use the far-field pattern there."
            )
        return moved

    def _sorted_out(self, points: Array) -> tuple[Array, Array, Array]:
        """Which points are worth a lattice, which of the rest are distant, and which are neither."""
        elements = self._space.elements
        low, high = (corner[: points.shape[1]] for corner in elements.bounds())
        distances = np.abs(points - (low + high) / 2).max(axis=1)
        in_diameters = distances / (high - low).max()

        on_lattice = in_diameters < _LATTICE_REACH
        if on_lattice.sum() < max(_DIRECT_POINTS, _DIRECT_PAIRS / elements.size):
            on_lattice[:] = False
        is_distant = (in_diameters > _DISTANT) & (distances > _DISTANT_IN_EDGES * elements.lengths.max())
        return on_lattice, ~on_lattice & is_distant, ~on_lattice & ~is_distant

    def _terms(self, single: Array, double: Array) -> list[tuple[Form, Array]]:
        """Each form with its density. Densities that are multiples of each other, as in a combined field, make one."""
        if single.any() and double.any():
            largest = np.abs(double).argmax()
            ratio = complex(single.flat[largest] / double.flat[largest])
            if np.allclose(single, ratio * double, rtol=1e-14, atol=0):
                return [(self._double._replace(single=self._single.single * ratio), double)]
        return [(form, density) for form, density in ((self._single, single), (self._double, double)) if density.any()]

    def _by_lattice(self, form: Form, targets: Space, density: Array) -> Array:
        """Nothing is stored but the couplings."""
        space = self._space
        accuracy = _QUADRATURE * self._tolerance
        of_targets = quadrature(form, targets.elements, targets.degree, accuracy)
        of_mesh = quadrature(form, space.elements, space.degree, accuracy)
        layout = FieldLayout(of_targets, of_mesh, form, self._tolerance, space.degree)
        covers = Covers(layout.cover(ROWS, targets), layout.cover(COLUMNS, space), mutual=False)

        allowance = relative_allowance(layout, _COMPRESSION * self._tolerance / (4 if form.double else 1))
        bases = UncutBases(layout, form.green, allowance)
        dtype = "complex64" if self._tolerance > _SINGLE_PRECISION_ABOVE else "complex128"
        far = FarPart(layout, covers, bases, dtype, self._backend).potential(form, density)

        near = covers.near_field(layout.blocks)
        integrals = self._backend.near_integrals(near, form, accuracy, near.precision(form, accuracy))
        return np.asarray(far + integrals.product_at_points(density))
