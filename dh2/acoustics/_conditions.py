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
    """v = 0."""


@dataclass(frozen=True)
class Soft:
    """p = 0."""


@dataclass(frozen=True)
class Pressure:
    """p is given, in pascals."""

    p: Value

    def __post_init__(self) -> None:
        if not callable(self.p):
            numbers_of(self.p, "The pressure")


@dataclass(frozen=True)
class Velocity:
    """v is given, in metres a second, less p/z if there is an impedance z."""

    v: Value
    impedance: Value | None = None

    def __post_init__(self) -> None:
        if not callable(self.v):
            numbers_of(self.v, "The velocity")
        if self.impedance is not None and not callable(self.impedance):
            impedances_of(self.impedance, "The impedance")


@dataclass(frozen=True)
class Impedance:
    """v = −p/z, with z in pascal seconds a metre. Re z > 0 absorbs."""

    z: Value

    def __post_init__(self) -> None:
        if not callable(self.z):
            impedances_of(self.z, "The impedance")


@dataclass(frozen=True)
class Fluid:
    """A medium; as a condition, what fills a closed body. A lossy one has Im c < 0."""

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
        speed, density = (each(frequency) if callable(each) else each for each in (self.sound_speed, self.density))
        Fluid(speed, density)
        return 2 * np.pi * frequency / complex(speed) + 0j, complex(density)


Condition = Hard | Soft | Pressure | Velocity | Impedance | Fluid

AIR, WATER = Fluid(343.0, 1.204), Fluid(1481.0, 998.2)  # at 20 °C; the water is fresh
