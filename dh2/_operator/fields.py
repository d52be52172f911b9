"""Right-hand sides and fields on an operator's mesh, space and wave number."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from dh2._arrays import Array, to_host
from dh2._backend.backend import Backend
from dh2._build import mesh_checks
from dh2._build.request import Request
from dh2._errors import AccuracyWarning, InputError
from dh2._fields.potentials import Layers
from dh2._fields.waves import Waves
from dh2._mesh.mesh import Mesh
from dh2._mesh.nearest import Nearest
from dh2._mesh.places import as_points, check_directions
from dh2._native.threads import serial_blas
from dh2._operator.vectors import as_rows
from dh2._space.kinds import SpaceKind

# Of the tolerance, in the worst element:
_LOAD_SHARE = 0.01  # loads are cheap
_PATTERN_SHARE = 0.3
_MOST_GROWTH = 600  # Im κ·x, beyond which exp overflows


class Fields:
    """Loads are in the rows' space, and densities in the columns'. Results have the operator's tolerance."""

    mesh: Mesh
    _request: Request
    _backend: Backend

    def plane_wave(self, direction: ArrayLike, *, derivative: bool = False) -> Array:
        """Integrate the rows' basis functions against a plane wave, exp(iκ d·x).

        Parameters
        ----------
        direction : array_like, shape (dimension,) or (k, dimension)
            Where the wave goes. It is normalised to d.
        derivative : bool
            Whether to take the wave's normal derivative.

        Returns
        -------
        ndarray of complex, shape (M,) or (M, k)
            The load vector, or a column for each direction.

        Raises
        ------
        InputError
            If a direction is zero, or a derivative is asked for on a mesh whose normals disagree.

        Examples
        --------
        Over the unit sphere the wave's integral is 4π·sin(κ)/κ.

        >>> G = dh2.build(dh2.shapes.sphere(12), 1, operator="identity")
        >>> round(G.plane_wave([0, 0, 1]).sum().real / (4 * np.pi * np.sin(1)), 1)
        np.float64(1.0)
        """
        kind, _ = self._request.kinds
        waves = self._waves(kind, derivative, _LOAD_SHARE)
        with serial_blas():
            loads = waves.loads(self._directions(direction), derivative)
        return np.asarray(loads[0] if np.ndim(direction) == 1 else loads.T)

    def point_source(self, position: ArrayLike, *, derivative: bool = False) -> Array:
        """Integrate the rows' basis functions against a point source's field, g(x, position).

        Parameters
        ----------
        position : array_like, shape (dimension,) or (k, dimension)
            In the mesh's units.
        derivative : bool
            Whether to take the field's normal derivative.

        Returns
        -------
        ndarray of complex, shape (M,) or (M, k)
            The load vector, or a column for each position.

        Raises
        ------
        InputError
            If a position is not finite, or a derivative is asked for on a mesh whose normals disagree.

        Warns
        -----
        AccuracyWarning
            If a position lies on the surface, where the derivative's load is the principal value.

        Examples
        --------
        By Gauss's law, the flux of a source inside a closed surface is −1.

        >>> G = dh2.build(dh2.shapes.cube(2), 0, operator="identity")
        >>> round(G.point_source([0.3, 0, 0], derivative=True).sum().real, 3)
        np.float64(-1.0)
        """
        kind, _ = self._request.kinds
        positions = as_points(position, self.mesh.dimension, "positions", "Position")
        loads = self._layers(kind, derivative).point_source_loads(positions, bool(derivative))
        on_surface = np.flatnonzero(
            Nearest(self.mesh.vertices, self.mesh.elements, self.mesh.nodes)(positions).on_surface
        )
        if len(on_surface):
            self._warn(
                f"Position {on_surface[0]} lies on the surface, where the load of the normal derivative jumps. This "
                "gives its principal value, which is the limit from neither side: move the source a little into the "
                "fluid, or use dh2.acoustics, which takes that limit."
            )
        return np.asarray(loads[0] if np.ndim(position) == 1 else loads.T)

    def potential(
        self, points: ArrayLike, *, single_layer: ArrayLike | None = None, double_layer: ArrayLike | None = None
    ) -> Array:
        """Evaluate the potential ∫ g·a + ∂g/∂n_y·b of two densities. On the surface it is the principal value.

        Parameters
        ----------
        points : array_like, shape (dimension,) or (n, dimension)
            In the mesh's units.
        single_layer, double_layer : array_like, shape (N,) or (N, k), optional
            The coefficients of a and of b in the columns' space. At least one must be given.

        Returns
        -------
        ndarray of complex, shape (), (n,), (k,) or (n, k)
            With an axis for the points, and one for the densities, if each had one.

        Raises
        ------
        InputError
            If no density is given, or one has the wrong length.

        Examples
        --------
        The double layer of the constant 1 is −1 inside a closed surface, and 0 outside.

        >>> G = dh2.build(dh2.shapes.cube(2), 0, operator="identity")
        >>> values = G.potential([[0.3, 0, 0], [3, 0, 0]], double_layer=np.ones(48))
        >>> np.allclose(values, [-1, 0], atol=1e-4)
        True
        """
        _, kind = self._request.kinds
        table = as_points(points, self.mesh.dimension, "points", "Point")
        single, double = self._densities(single_layer, double_layer)
        with serial_blas():
            values = self._layers(kind, double_layer is not None).potential(table, single, double)
        return _shaped(values, points, single_layer, double_layer)

    def far_field(
        self, directions: ArrayLike, *, single_layer: ArrayLike | None = None, double_layer: ArrayLike | None = None
    ) -> Array:
        """Evaluate the far-field pattern F of that `potential` u: u(r·d) ≈ F(d)·exp(iκr)/r, or in 2D /√r.

        Parameters
        ----------
        directions : array_like, shape (dimension,) or (n, dimension)
            Each is normalised to d.
        single_layer, double_layer : array_like, shape (N,) or (N, k), optional
            As for `potential`.

        Returns
        -------
        ndarray of complex, shape (), (n,), (k,) or (n, k)

        Raises
        ------
        InputError
            If a direction is zero, no density is given, or one has the wrong length.

        Examples
        --------
        From afar, a charged cube with the area 24 is a point source: F is 24/4π.

        >>> G = dh2.build(dh2.shapes.cube(2), 0, operator="identity")
        >>> np.round(4 * np.pi * G.far_field([1, 2, 3], single_layer=np.ones(48)).real, 3)
        np.float64(24.0)
        """
        _, kind = self._request.kinds
        table = self._directions(directions)
        densities = np.stack(self._densities(single_layer, double_layer), axis=1)
        waves = self._waves(kind, double_layer is not None, _PATTERN_SHARE)

        patterns = [waves.pattern(table, single, double) for single, double in densities]
        return _shaped(np.reshape(patterns, (len(densities), len(table))), directions, single_layer, double_layer)

    def _warn(self, message: str) -> None:
        warnings.warn(message, AccuracyWarning, stacklevel=3)

    def _check_mesh(self, kind: SpaceKind, needs_normals: bool) -> None:
        """The operator itself may have needed neither normals nor the wave."""
        mesh_checks.check_space(self.mesh, kind)
        if needs_normals:
            mesh_checks.check_oriented(self.mesh)
        mesh_checks.check_wavenumber(self.mesh, self._request.wavenumber, kind.degree)

    def _layers(self, kind: SpaceKind, needs_normals: bool) -> Layers:
        self._check_mesh(kind, needs_normals)
        return Layers(self.mesh, self._request.wavenumber, kind, self._request.accuracy, self._backend)

    def _waves(self, kind: SpaceKind, needs_normals: bool, share: float) -> Waves:
        self._check_mesh(kind, needs_normals)
        return Waves(self.mesh, self._request.wavenumber, kind, share * self._request.accuracy, self._backend)

    def _directions(self, given: ArrayLike) -> Array:
        """As unit vectors."""
        table = as_points(given, self.mesh.dimension, "directions", "Direction")
        lengths = np.linalg.norm(table, axis=1, keepdims=True)
        check_directions(lengths)
        if self._request.wavenumber.imag * np.linalg.norm(self.mesh.vertices, axis=1).max() > _MOST_GROWTH:
            raise InputError(
                "With this damping a plane wave overflows between the origin and the mesh. Move the mesh to the origin."
            )
        return np.asarray(table / lengths)

    def _densities(self, single: ArrayLike | None, double: ArrayLike | None) -> tuple[Array, Array]:
        """As (k, columns) rows of the host, with zeros for a layer that is not given."""
        _, size = self._request.shape(self.mesh)
        given = [to_host(as_rows(each, size, "The density")) for each in (single, double) if each is not None]
        if not given:
            raise InputError("Give a density: single_layer, double_layer or both.")
        if len(given[0]) != len(given[-1]):
            raise InputError(
                f"single_layer has {len(given[0])} densities and double_layer has {len(given[-1])}. "
                "Give as many of each."
            )
        zeros = np.zeros(given[0].shape, complex)
        return zeros if single is None else given[0], zeros if double is None else given[-1]


def _shaped(values: Array, places: ArrayLike, *densities: ArrayLike | None) -> Array:
    """From (densities, places) to (places, densities), without the axes that the caller did not give."""
    values = values.T
    if all(each is None or np.ndim(each) == 1 for each in densities):
        values = values[:, 0]
    return np.asarray(values[0] if np.ndim(places) == 1 else values)


class StoredFields(Fields):
    """The same, where no matrix is at hand. Its warnings are kept, and not raised."""

    def __init__(self, mesh: Mesh, request: Request, backend: Backend) -> None:
        self.mesh = mesh
        self._request = request
        self._backend = backend
        self.warnings: list[str] = []

    def _warn(self, message: str) -> None:
        self.warnings.append(message)
