"""Incident waves."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import hankel1

from dh2._arrays import Array, lengths_of
from dh2.acoustics._model.arguments import check_one_number, direction_of, vector_of


@dataclass(frozen=True)
class PlaneWave:
    """The incident wave amplitude·exp(iκ d·x).

    Parameters
    ----------
    direction : (3,) or (2,) array_like
        In which the wave goes. It is scaled to the unit vector d.
    amplitude : complex
        At the origin, in pascals.

    Raises
    ------
    InputError
        If the direction is zero, or a number is not finite.

    Examples
    --------
    >>> ac.PlaneWave([0, 0, -1])
    PlaneWave(direction=(0.0, 0.0, -1.0), amplitude=1.0)
    """

    direction: ArrayLike
    amplitude: complex = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "direction", direction_of(self.direction, "A plane wave's direction"))
        check_one_number(self.amplitude, "An amplitude")


@dataclass(frozen=True)
class PointSource:
    """The incident wave amplitude·g(x, position), where g = exp(iκr)/4πr, or in 2D (i/4)·H₀(κr).

    Parameters
    ----------
    position : (3,) or (2,) array_like
        In metres. On a surface it is the limit from the fluid's side.
    amplitude : complex
        In 3D, 4π times the pressure at 1 m.

    Raises
    ------
    InputError
        If a number is not finite.

    Examples
    --------
    >>> ac.PointSource([0, 0, 2], amplitude=1j)
    PointSource(position=(0.0, 0.0, 2.0), amplitude=1j)
    """

    position: ArrayLike
    amplitude: complex = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "position", vector_of(self.position, "A point source's position"))
        check_one_number(self.amplitude, "An amplitude")


@dataclass(frozen=True)
class SpreadSource:
    """Point sources that sound as one, each with its share of a unit amplitude."""

    positions: tuple[tuple[float, ...], ...]
    shares: tuple[float, ...]


Source = PlaneWave | PointSource | SpreadSource

NOWHERE = -1  # the domain of a case that has no source


class Wave(NamedTuple):
    """A field at (…, dimension) points."""

    value: Array
    gradient: Array


def _plane_wave(factor: Array, wavenumber: Any, direction: Array, points: Array) -> Wave:
    value = factor * np.exp(1j * wavenumber * (points @ direction))
    return Wave(value, (1j * wavenumber * value)[..., None] * direction)


def _point_wave(factor: Array, wavenumber: Any, position: Array, points: Array) -> Wave:
    arm = points - position
    distance = lengths_of(arm)
    if points.shape[-1] == 3:
        value = factor * np.exp(1j * wavenumber * distance) / (4 * np.pi * distance)
        slope = value * (1j * wavenumber - 1 / distance)
    else:
        value = factor * 0.25j * hankel1(0, wavenumber * distance)
        slope = -wavenumber * (factor * 0.25j * hankel1(1, wavenumber * distance))
    return Wave(value, slope[..., None] * (arm / distance[..., None]))


@dataclass(frozen=True)
class Case:
    """A source with its images."""

    plane: bool
    places: Array  # (images, dimension) directions, or positions
    amplitudes: Array  # (images,)
    detours: Array  # (images,) for a plane wave, by how much each is further along its way at the origin than the first
    domain: int  # that it radiates in
    clearance: float = np.inf  # from the nearest element, in that one's longest edges
    drive: Array = field(
        default_factory=lambda: np.ones(1)
    )  # the share of the driven parts, and each driver's velocity

    @staticmethod
    def of_point(position: Array, amplitude: complex) -> "Case":
        """A point source in the model's own medium, far from all surfaces, with no images."""
        return Case(False, position[None], np.array([amplitude]), np.zeros(1), 0)

    @staticmethod
    def silent(dimension: int, drive: Array) -> "Case":
        """With no source."""
        return Case(True, np.eye(1, dimension), np.zeros(1), np.zeros(1), NOWHERE, drive=drive)

    def amplitudes_at(self, wavenumber: complex) -> Array:
        """With each image's phase."""
        return np.asarray(self.amplitudes * np.exp(1j * wavenumber * self.detours))

    def wave(self, wavenumber: complex, points: Array) -> Wave:
        return self.matched_wave(wavenumber, points, wavenumber, points)

    def matched_wave(self, wavenumber: complex, points: Array, inner_wavenumber: Any, centres: Array) -> Wave:
        """The field of another wave number, with this one's phase at a centre for each point."""
        value = np.zeros(points.shape[:-1], complex)
        gradient = np.zeros(points.shape, complex)
        wave_from = _plane_wave if self.plane else _point_wave
        for place, amplitude in zip(self.places, self.amplitudes_at(wavenumber), strict=True):
            to_centre = centres @ place if self.plane else lengths_of(centres - place)
            factor = amplitude * np.exp(1j * (wavenumber - inner_wavenumber) * to_centre)
            with np.errstate(divide="ignore", invalid="ignore"):
                own = wave_from(factor, inner_wavenumber, place, points)
                value += own.value
                gradient += own.gradient
        return Wave(value, gradient)
