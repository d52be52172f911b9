"""Boundary conditions. The velocity v is along the normal that points into the fluid: ∂p/∂n = iωρv."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dh2._errors import InputError
from dh2.acoustics._model.arguments import (
    Number,
    Value,
    check_one_number,
    direction_of,
    impedances_of,
    numbers_of,
    positive_number,
)
from dh2.acoustics._model.fluids import Fluid, check_is_fluid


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
class _LayerImpedance:
    """The impedance of a layer on a hard wall, by frequency."""

    fluid: Fluid
    thickness: float

    def __call__(self, frequency: float) -> complex:
        wavenumber, density = self.fluid._at(frequency)
        characteristic = 2 * np.pi * frequency * density / wavenumber
        return complex(1j * characteristic / np.tan(wavenumber * self.thickness))


class Lining(Impedance):
    """The impedance of a layer on a hard wall, for a wave that meets it head on: i·Z·cot(k·thickness).

    Parameters
    ----------
    fluid : Fluid
        As a rule a `Porous` one. Z is its density times its sound speed, and k its wave number.
    thickness : float
        In metres. The mesh is the layer's face.

    Raises
    ------
    InputError
        If the thickness is not positive.

    Examples
    --------
    >>> np.round(ac.Lining(ac.Porous(10_000), 0.05).z(1000))
    np.complex128(271+198j)
    """

    def __init__(self, fluid: Fluid, thickness: float) -> None:
        check_is_fluid(fluid, "A lining's fluid")
        super().__init__(_LayerImpedance(fluid, positive_number(thickness, "A lining's thickness")))


@dataclass(frozen=True)
class Admittance:
    """A wall that yields to the pressure where that acts: v = −y·p.

    Parameters
    ----------
    y : complex, array_like or callable
        In metres a pascal second. Re y > 0 absorbs, and 0 is hard.
        A number, an array with one for each element of the part, or a function of the frequency that gives either.

    Raises
    ------
    InputError
        If a value is not a finite number.

    Examples
    --------
    >>> ac.Admittance(1 / 400)
    Admittance(y=0.0025)
    """

    y: Value

    def __post_init__(self) -> None:
        if not callable(self.y):
            numbers_of(self.y, "The admittance")


@dataclass(frozen=True)
class Motion:
    """A part that moves as a rigid body, as a cone does: v = velocity·(n·direction), on both sides of a sheet.

    Parameters
    ----------
    direction : (3,) or (2,) array_like
        It is scaled to a unit vector.
    velocity : complex, or a function of the frequency
        In metres a second.

    Raises
    ------
    InputError
        If the direction is zero, or a number is not finite.

    Examples
    --------
    An oscillating sphere is a dipole:

    >>> result = ac.Model(dh2.shapes.sphere(4), ac.Motion([0, 0, 1])).solve(10)
    >>> ahead, behind = result.pressure([[0, 0, 5], [0, 0, -5]])
    >>> print(round((ahead / behind).real, 2))
    -1.0
    """

    direction: ArrayLike
    velocity: Number = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "direction", direction_of(self.direction, "A motion's direction"))
        if not callable(self.velocity):
            check_one_number(self.velocity, "A motion's velocity")


@dataclass(frozen=True)
class Open:
    """No wall: the pressure and the velocity go on across it. It parts two fluids, or gives a surface to read from.

    Examples
    --------
    >>> result = ac.Model(dh2.shapes.sphere(2), ac.Open()).solve(50, ac.PlaneWave([1, 0, 0]))
    >>> np.allclose(abs(result.surface_pressure), 1)
    True
    """


@dataclass(frozen=True)
class Screen:
    """A cloth, a perforated plate or a limp wall: the velocity v goes on across it, and the pressure falls by z·v.

    Parameters
    ----------
    z : complex, array_like or callable
        In pascal seconds a metre: a cloth's flow resistance, or −iω times a limp wall's mass a square metre.
        A number, an array with one for each element of the part, or a function of the frequency that gives either.

    Raises
    ------
    InputError
        If a value is 0 or NaN.

    Examples
    --------
    A foil of 100 g/m²:

    >>> foil = ac.Screen(lambda frequency: -2j * np.pi * frequency * 0.1)
    >>> len(ac.Model(dh2.shapes.sphere(2), foil).regions)
    2
    """

    z: Value

    def __post_init__(self) -> None:
        if not callable(self.z):
            impedances_of(
                self.z, "The impedance of a screen", at_zero="Where nothing is in the way, the condition is Open."
            )


OneSided = Hard | Soft | Pressure | Velocity | Impedance | Admittance | Motion


@dataclass(frozen=True)
class Sides:
    """A condition for each side of a surface.

    Parameters
    ----------
    front, back : condition
        `Hard`, `Soft`, `Pressure`, `Velocity`, `Impedance`, `Admittance` or `Motion`. The front is where the mesh's
        normals point. Each velocity is into the fluid on its own side.

    Raises
    ------
    InputError
        If one is a condition that joins the two sides.

    Examples
    --------
    A panel that is lined on its front:

    >>> ac.Sides(ac.Impedance(800), ac.Hard())
    Sides(front=Impedance(z=800), back=Hard())
    """

    front: OneSided
    back: OneSided

    def __post_init__(self) -> None:
        for name, condition in vars(self).items():
            if not isinstance(condition, OneSided):
                raise InputError(
                    f"The {name} of Sides must be Hard(), Soft(), Pressure(p), Velocity(v), Impedance(z), "
                    f"Admittance(y) or Motion(direction), not {condition!r:.60}."
                )


Condition = OneSided | Open | Screen | Fluid | Sides
