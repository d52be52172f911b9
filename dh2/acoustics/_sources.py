"""Incident waves."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import hankel1

from dh2._arrays import Array, lengths_of
from dh2._errors import InputError
from dh2.acoustics._conditions import numbers_of


def _vector(given: Any, name: str) -> tuple[float, ...]:
    try:
        vector = np.asarray(given)
    except (ValueError, TypeError):
        vector = np.asarray(None)
    if vector.dtype.kind not in "iuf" or vector.shape not in ((2,), (3,)) or not np.isfinite(vector).all():
        raise InputError(f"{name} must be three finite numbers, or two in 2D, not {given!r:.60}.")
    return tuple(vector.astype(float).tolist())


def _check_amplitude(given: Any) -> None:
    if callable(given) or numbers_of(given, "An amplitude").ndim:
        raise InputError(f"An amplitude must be one number, not {given!r:.60}.")


@dataclass(frozen=True)
class PlaneWave:
    """amplitude·exp(iκ d·x), with d the unit vector of `direction`, in which the wave goes."""

    direction: ArrayLike
    amplitude: complex = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "direction", _vector(self.direction, "A plane wave's direction"))
        _check_amplitude(self.amplitude)
        if not np.any(self.direction):
            raise InputError("A plane wave's direction is zero, so it points nowhere.")


@dataclass(frozen=True)
class PointSource:
    """amplitude·g(x, position). On a surface it is the limit from the fluid's side."""

    position: ArrayLike
    amplitude: complex = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "position", _vector(self.position, "A point source's position"))
        _check_amplitude(self.amplitude)


Source = PlaneWave | PointSource


@dataclass(frozen=True)
class Case:
    """A source with its images."""

    plane: bool
    places: Array  # (images, dimension) directions, or positions
    amplitudes: Array  # (images,)
    detours: Array  # (images,) for a plane wave, by how much each is further along its way at the origin than the first
    domain: int  # that it radiates in
    clearance: float = np.inf  # from the nearest element, in that one's longest edges

    @staticmethod
    def of_point(position: Array, amplitude: complex) -> "Case":
        """A point source in the model's own medium, far from all surfaces, with no images."""
        return Case(False, position[None], np.array([amplitude]), np.zeros(1), 0)

    def amplitudes_at(self, wavenumber: complex) -> Array:
        """With each image's phase."""
        return np.asarray(self.amplitudes * np.exp(1j * wavenumber * self.detours))

    def waves(self, wavenumber: complex, points: Array, inner: tuple[Any, Array] | None = None) -> tuple[Array, Array]:
        """The field at (…, dimension) points, and its gradient.

        `inner` is another wave number, and a centre for each point: the field of that, with this one's phase there.
        """
        kappa, centres = inner or (wavenumber, points)
        value, gradient = np.zeros(points.shape[:-1], complex), np.zeros(points.shape, complex)
        for where, amplitude in zip(self.places, self.amplitudes_at(wavenumber), strict=True):
            arm = points - where
            way, to_centre = (
                (points @ where, centres @ where) if self.plane else (lengths_of(arm), lengths_of(centres - where))
            )
            factor = amplitude * np.exp(1j * (wavenumber - kappa) * to_centre)
            with np.errstate(divide="ignore", invalid="ignore"):
                if self.plane:
                    own = factor * np.exp(1j * kappa * way)
                    slope, towards = 1j * kappa * own, where
                elif points.shape[-1] == 3:
                    own = factor * np.exp(1j * kappa * way) / (4 * np.pi * way)
                    slope, towards = own * (1j * kappa - 1 / way), arm / way[..., None]
                else:
                    own, slope = (factor * 0.25j * hankel1(order, kappa * way) for order in (0, 1))
                    slope, towards = -kappa * slope, arm / way[..., None]
                value, gradient = value + own, gradient + slope[..., None] * towards
        return value, gradient
