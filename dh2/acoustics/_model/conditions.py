"""Boundary conditions and media. The velocity v is along the normal that points into the fluid: ∂p/∂n = iωρv."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dh2._arrays import Array
from dh2._errors import InputError

Value = ArrayLike | Callable[[float], ArrayLike]  # a number, one an element of the part, or either by frequency
Number = complex | Callable[[float], complex]


def numbers_of(value: object, name: str, infinite: bool = False) -> Array:
    """One, or a row of them."""
    try:
        array = np.asarray(value)
    except (ValueError, TypeError):
        array = np.asarray(None)
    if array.dtype.kind not in "iufc" or array.ndim > 1:
        raise InputError(f"{name} must be a number, or an array of one an element, not {value!r:.60}.")
    if np.isnan(array).any() or not (infinite or np.isfinite(array).all()):
        raise InputError(f"{name} must be finite.")
    return array.astype(complex)


def impedances_of(value: object, name: str) -> Array:
    array = numbers_of(value, name, infinite=True)
    if (array == 0).any():
        raise InputError(f"{name} is 0. Use Soft() where the pressure vanishes.")
    return array


@dataclass(frozen=True)
class Hard:
    """A wall that does not move: v = 0.

    Examples
    --------
    >>> ac.Model(dh2.shapes.sphere(2), ac.Hard()).boundary
    Hard()
    """


@dataclass(frozen=True)
class Soft:
    """A surface that bears no pressure, as that of air under water: p = 0.

    Examples
    --------
    >>> result = ac.Model(dh2.shapes.sphere(2), ac.Soft()).solve(10, ac.PlaneWave([1, 0, 0]))
    >>> float(abs(result.surface_pressure).max())
    0.0
    """


@dataclass(frozen=True)
class Pressure:
    """A part that is driven with a given pressure.

    Parameters
    ----------
    p : complex, array_like or callable
        In pascals.
        A number, an array with one for each element of the part, or a function of the frequency that gives either.

    Raises
    ------
    InputError
        If a value is not a finite number.

    Examples
    --------
    >>> result = ac.Model(dh2.shapes.sphere(2), ac.Pressure(2)).solve(10)
    >>> np.allclose(result.surface_pressure, 2)
    True
    """

    p: Value

    def __post_init__(self) -> None:
        if not callable(self.p):
            numbers_of(self.p, "The pressure")


@dataclass(frozen=True)
class Velocity:
    """A part that is driven with a given normal velocity, into the fluid.

    Parameters
    ----------
    v : complex, array_like or callable
        In metres a second.
        A number, an array with one for each element of the part, or a function of the frequency that gives either.
    impedance : complex, array_like or callable, optional
        z, as for `Impedance`. The part then yields to the pressure, and moves with v − p/z.

    Raises
    ------
    InputError
        If a velocity is not a finite number, or an impedance is 0.

    Examples
    --------
    A cone whose acceleration is 1 m/s² at all frequencies:

    >>> cone = ac.Velocity(lambda frequency: 1 / (-2j * np.pi * frequency))
    >>> ac.Model(dh2.shapes.sphere(2), cone).solve(10).converged
    True
    """

    v: Value
    impedance: Value | None = None

    def __post_init__(self) -> None:
        if not callable(self.v):
            numbers_of(self.v, "The velocity")
        if self.impedance is not None and not callable(self.impedance):
            impedances_of(self.impedance, "The impedance")


@dataclass(frozen=True)
class Impedance:
    """A wall that yields to the pressure where that acts: v = −p/z.

    Parameters
    ----------
    z : complex, array_like or callable
        In pascal seconds a metre. Re z > 0 absorbs, and an infinite one is hard.
        A number, an array with one for each element of the part, or a function of the frequency that gives either.

    Raises
    ------
    InputError
        If a value is 0 or NaN.

    Examples
    --------
    A lining that absorbs all of a wave that meets it head on:

    >>> ac.Impedance(round(ac.AIR.density * ac.AIR.sound_speed))
    Impedance(z=413)
    """

    z: Value

    def __post_init__(self) -> None:
        if not callable(self.z):
            impedances_of(self.z, "The impedance")


@dataclass(frozen=True)
class Fluid:
    """A medium; or as a condition, what fills a closed body. `AIR` and `WATER` are two.

    Parameters
    ----------
    sound_speed : complex, or a function of the frequency
        In metres a second. A lossy fluid has a negative imaginary part.
    density : complex, or a function of the frequency
        In kilograms a cubic metre.

    Raises
    ------
    InputError
        If a real part is not positive, or waves would grow.

    Examples
    --------
    A ball of flesh in sea water:

    >>> fish = ac.Model(dh2.shapes.sphere(2), ac.Fluid(1570, 1070), medium=ac.Fluid(1500, 1025))
    >>> fish.medium
    Fluid(sound_speed=1500, density=1025)
    """

    sound_speed: Number
    density: Number

    def __post_init__(self) -> None:
        for name, value in (("sound speed", self.sound_speed), ("density", self.density)):
            if callable(value):
                continue
            number = numbers_of(value, f"A fluid's {name}")
            if number.ndim or not number.real > 0:
                raise InputError(f"A fluid's {name} must be one number with a positive real part, not {value!r:.60}.")
            if name == "sound speed" and number.imag > 0:
                raise InputError(
                    f"The sound speed {value:g} has a positive imaginary part, so waves would grow. The time factor is "
                    "exp(−iωt), and loss is Im c < 0. If yours is exp(+iωt), conjugate the sound speed and the density."
                )

    def _at(self, frequency: float) -> tuple[complex, complex]:
        """The wave number and the density."""
        speed = self.sound_speed(frequency) if callable(self.sound_speed) else self.sound_speed
        density = self.density(frequency) if callable(self.density) else self.density
        Fluid(speed, density)  # which checks them
        return 2 * np.pi * frequency / complex(speed) + 0j, complex(density)


Condition = Hard | Soft | Pressure | Velocity | Impedance | Fluid

# At 20 °C
AIR = Fluid(343.0, 1.204)
WATER = Fluid(1481.0, 998.2)  # fresh
