"""Right-hand sides and fields on an operator's mesh, space and wave number."""

import numbers
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dh2._arrays import Array
from dh2._build.request import Request, check_space, check_wavenumber
from dh2._errors import AccuracyWarning, InputError
from dh2._fields.potentials import Layers
from dh2._fields.waves import Waves
from dh2._mesh.mesh import Mesh, point_table
from dh2._mesh.nearest import Nearest
from dh2._mesh.unknowns import unknowns_of
from dh2._native.cards import Card
from dh2._native.threads import serial_blas
from dh2._operator.vectors import as_rows
from dh2._solving.algebra import to_host

_LOAD_SHARE, _PATTERN_SHARE = 0.01, 0.3  # of the tolerance, in the worst element; loads are cheap
_ROWS, _COLUMNS = range(2)
_MOST_GROWTH = 600  # Im κ·x, beyond which exp overflows


class Fields:
    """Points and directions are one, or a row each. Results have the operator's tolerance.

    Loads are in the rows' space, and densities in the columns'. Several densities are columns, as their results are.
    """

    mesh: Mesh
    _request: Request
    _card: Card | None

    def plane_wave(self, direction: ArrayLike, *, derivative: bool = False) -> Array:
        """The load vector of exp(iκ d·x), or of its normal derivative; a column a direction."""
        waves, unknowns = (
            self._waves(_ROWS, derivative, _LOAD_SHARE),
            unknowns_of(self.mesh, self._request.spaces[_ROWS]),
        )
        with serial_blas():
            rows = waves.loads(self._directions(direction), derivative)[:, unknowns]
        return np.asarray(rows[0] if np.ndim(direction) == 1 else rows.T)

    def point_source(self, position: ArrayLike, *, derivative: bool = False) -> Array:
        """The load vector of g(x, position), or of its normal derivative; a column a position.

        For a position on the surface the derivative's is the principal value, and there is a warning.
        """
        table = self._points(position, "positions", "Position")
        rows = self._layers(_ROWS, derivative).point_source_loads(table, bool(derivative))
        if len(on := np.flatnonzero(Nearest(self.mesh.vertices, self.mesh.elements)(table).on_surface)):
            self._warn(
                f"Position {on[0]} lies on the surface, where the load of the normal derivative jumps. This gives its "
                "principal value, which is the limit from neither side: move the source a little into the fluid, "
                "or use dh2.acoustics, which takes that limit."
            )
        return np.asarray(rows[0] if np.ndim(position) == 1 else rows.T)

    def potential(
        self, points: ArrayLike, *, single_layer: ArrayLike | None = None, double_layer: ArrayLike | None = None
    ) -> Array:
        """The sum of the potentials of the densities given. On the surface it is the principal value."""
        table, densities = self._points(points, "points", "Point"), self._densities(single_layer, double_layer)
        with serial_blas():
            values = self._layers(_COLUMNS, double_layer is not None).potential(table, *densities)
        return _shaped(values, points, single_layer, double_layer)

    def far_field(
        self, directions: ArrayLike, *, single_layer: ArrayLike | None = None, double_layer: ArrayLike | None = None
    ) -> Array:
        """F in u(r·d) ≈ F(d)·exp(iκr)/r (in 2D, /√r), where u is that `potential`."""
        table, densities = self._directions(directions), self._densities(single_layer, double_layer)
        request, waves = self._request, self._waves(_COLUMNS, double_layer is not None, _PATTERN_SHARE)
        linear, unknowns = request.spaces[_COLUMNS] != "p0", unknowns_of(self.mesh, request.spaces[_COLUMNS])
        whole = np.zeros((len(densities[0]), 2, len(self.mesh.vertices if linear else self.mesh.elements)), complex)
        whole[:, :, unknowns] = np.stack(densities, axis=1)
        values = [waves.pattern(table, a, b) for a, b in whole]
        return _shaped(np.reshape(values, (len(whole), len(table))), directions, single_layer, double_layer)

    def _warn(self, message: str) -> None:
        warnings.warn(message, AccuracyWarning, stacklevel=3)

    def _checked(self, side: int, oriented: bool) -> Request:
        check_space(self.mesh, self._request.spaces[side], oriented)
        check_wavenumber(self.mesh, self._request.wavenumber)
        return self._request

    def _layers(self, side: int, oriented: bool) -> Layers:
        request = self._checked(side, oriented)
        return Layers(self.mesh, request.wavenumber, request.spaces[side], request.accuracy, self._card)

    def _waves(self, side: int, oriented: bool, share: float) -> Waves:
        request = self._checked(side, oriented)
        return Waves(self.mesh, request.wavenumber, request.spaces[side] != "p0", share * request.accuracy, self._card)

    def _points(self, values: Any, name: str, singular: str) -> Array:
        first = values[0] if isinstance(values, list | tuple) and values else None
        one = isinstance(first, numbers.Number) or getattr(values, "ndim", None) == 1
        table = point_table([values] if one else values, name, singular)
        if table.shape[1] != self.mesh.dimension:
            raise InputError(f"The {name} have {table.shape[1]} coordinates, but the mesh has {self.mesh.dimension}.")
        return table

    def _directions(self, values: ArrayLike) -> Array:
        table = self._points(values, "directions", "Direction")
        length = np.linalg.norm(table, axis=1, keepdims=True)
        if not length.all():
            raise InputError(f"Direction {length.argmin()} is zero, so it points nowhere.")
        if self._request.wavenumber.imag * np.linalg.norm(self.mesh.vertices, axis=1).max() > _MOST_GROWTH:
            raise InputError(
                "With this damping a plane wave overflows between the origin and the mesh. Move the mesh to the origin."
            )
        return np.asarray(table / length)

    def _densities(self, single: ArrayLike | None, double: ArrayLike | None) -> tuple[Array, Array]:
        if single is None and double is None:
            raise InputError("Give a density: single_layer, double_layer or both.")
        size = self._request.shape(self.mesh)[_COLUMNS]
        a, b = (None if each is None else to_host(as_rows(each, size, "The density")) for each in (single, double))
        if a is not None and b is not None and len(a) != len(b):
            raise InputError(
                f"single_layer has {len(a)} densities and double_layer has {len(b)}. Give as many of each."
            )
        zeros = np.zeros((len(a if a is not None else np.asarray(b)), size), complex)
        return zeros if a is None else a, zeros if b is None else b


def _shaped(values: Array, places: ArrayLike, *densities: ArrayLike | None) -> Array:
    """From (densities, places), without the axes that the caller did not give."""
    several = any(np.ndim(each) == 2 for each in densities if each is not None)
    return np.asarray(values.T[0 if np.ndim(places) == 1 else slice(None), slice(None) if several else 0])


class StoredFields(Fields):
    """The same, where no matrix is at hand."""

    def __init__(self, mesh: Mesh, request: Request, card: Card | None) -> None:
        self.mesh, self._request, self._card = mesh, request, card
        self.warnings: list[str] = []

    def _warn(self, message: str) -> None:
        self.warnings.append(message)
