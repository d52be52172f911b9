"""How a model's drivers move, from the solutions in which each by itself has a unit velocity."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dh2._arrays import Array
from dh2._element.geometry import local_masses
from dh2.acoustics._model.cones import cones_of
from dh2.acoustics._results.solution import Solution


@dataclass(frozen=True)
class DriverState:
    """A driver at one frequency, as `Result.drivers` has it. All are complex, and amplitudes are peak values.

    Attributes
    ----------
    velocity, excursion
        Along its direction, in metres a second and in metres.
    current
        In amperes.
    impedance
        Its voltage over its current, in ohms; or if it is not fed, what that would be if it alone were.

    Examples
    --------
    >>> mesh = dh2.Mesh(dh2.shapes.sphere(4).vertices / 10, dh2.shapes.sphere(4).triangles, parts={"ball": range(128)})
    >>> coil = ac.Driver("ball", [0, 0, 1], re=6, bl=5, mmd=0.02, cms=1e-3, rms=1)
    >>> state = ac.Model(mesh, drivers={"coil": coil}).solve(1).drivers["coil"]
    >>> print(round(abs(state.impedance), 1), round(1000 * abs(state.excursion), 1))
    6.0 3.3
    """

    velocity: Any
    excursion: Any
    current: Any
    impedance: Any


def forces_of(solution: Solution) -> Array:
    """(cases, drivers): the integral of p·(n·direction) over each whole driver, which opposes its motion."""
    equations = solution.equations
    geometry = solution.geometry
    degree = equations.unknowns.degree
    motion = equations.unknowns.given.unit_velocities
    forces = []
    for number, cone in enumerate(cones_of(geometry)):
        masses = local_masses(geometry.own_nodes[cone.sides // 2], degree, degree)
        shape = motion[number, cone.sides // 2, cone.sides % 2]
        forces.append(cone.copies * np.einsum("kea,eab,eb->k", solution.on_sides(cone.sides), masses, shape))
    return np.transpose(forces)


class Mechanics:
    """`unit` has a case for each driver.

    Attributes
    ----------
    radiation_impedance : (drivers, drivers)
    """

    def __init__(self, unit: Solution) -> None:
        values = unit.equations.values
        self._omega = 2 * np.pi * values.frequency
        self._electrical, mechanical, self._bl, self.volts, self.volts_before_crossover = np.array(values.motors).T
        self._admittance = np.where(self._bl != 0, 1 / np.where(self._bl != 0, self._electrical, 1), 0)
        self.radiation_impedance: Array = forces_of(unit).T
        self._mobility = np.linalg.inv(self.radiation_impedance + np.diag(mechanical + self._bl**2 * self._admittance))

    def velocities(self, volts: Array, forces: Array) -> Array:
        """(cases, drivers), from (cases, drivers) voltages, and the forces that act while all are held still."""
        return np.asarray((self._bl * self._admittance * volts - forces) @ self._mobility.T)

    def states(self, volts: Array, velocities: Array) -> Array:
        """(drivers, cases, 4), in the order of `DriverState`."""
        currents = self._admittance * (volts - self._bl * velocities)
        impedances = np.where(volts != 0, volts / np.where(volts != 0, currents, 1), self.impedances_alone)
        return np.array([velocities, velocities / (-1j * self._omega), currents, impedances]).T

    @property
    def impedances_alone(self) -> Array:
        """Of each driver, while the others are shorted."""
        impedances = self._electrical.copy()
        fed = self._bl != 0
        impedances[fed] /= 1 - (self._bl**2 * self._admittance * np.diagonal(self._mobility))[fed]
        return np.asarray(impedances)

    @property
    def growth(self) -> float:
        """How many times a relative error in the load grows in the velocities, as at a passive radiator's resonance."""
        sizes = np.abs(self._mobility)
        errors = sizes @ np.abs(self.radiation_impedance) @ sizes
        return float((np.linalg.norm(errors, axis=0) / np.linalg.norm(sizes, axis=0)).max())
