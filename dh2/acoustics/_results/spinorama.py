"""The curves of CTA-2034, from the pressure on a horizontal and a vertical circle.

The angles and the weights are those of public tools. The standard itself was not seen.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dh2._arrays import Array, lengths_of, unit
from dh2._errors import InputError
from dh2.acoustics._model.arguments import direction_of, positive_number, vector_of

ANGLES = np.arange(-170, 181, 10)  # degrees, on each circle

# Of each point in the sound power, from the axis to 90°
_WEIGHTS = (
    0.000604486,
    0.004730189,
    0.008955027,
    0.012387354,
    0.014989611,
    0.016868154,
    0.018165962,
    0.019006744,
    0.019477787,
    0.019629373,
)
_ROOM = 0.12, 0.44, 0.44  # the shares of the listening window, the early reflections and the sound power


@dataclass(frozen=True)
class Spinorama:
    """A loudspeaker's levels at one frequency, in decibels. Each but the first is a mean of energy over directions.

    Attributes
    ----------
    on_axis
    listening_window
        The axis, ±30° horizontally and ±10° vertically.
    early_reflections
        The directions that reach a listener by the floor, the ceiling, or one wall.
    sound_power
        All directions, each by its share of the sphere.
    in_room
        An estimate from the last three.
    directivity_index, early_directivity_index
        The listening window less the sound power, and less the early reflections.

    Examples
    --------
    >>> result = ac.Model(dh2.shapes.sphere(4), ac.Motion([0, 0, 1])).solve(10)
    >>> curves = result.spinorama(front=[0, 0, 1], up=[0, 1, 0], distance=1000)
    >>> print(round(curves.directivity_index))
    4
    """

    on_axis: Any
    listening_window: Any
    early_reflections: Any
    sound_power: Any
    in_room: Any
    directivity_index: Any
    early_directivity_index: Any


@dataclass(frozen=True)
class Stand:
    """How a loudspeaker stands among its microphones."""

    frame: Array  # rows to its front, to the right of one who faces it, and up
    centre: Array
    distance: float

    @staticmethod
    def of(front: Any, up: Any, centre: Any, distance: Any) -> "Stand":
        ahead, above = (np.array(direction_of(each, name)) for each, name in ((front, "`front`"), (up, "`up`")))
        middle = np.array(vector_of(centre, "`centre`"))
        if not len(ahead) == len(above) == len(middle) == 3:
            raise InputError("`front`, `up` and `centre` need three coordinates each.")
        right = np.cross(unit(above), unit(ahead))
        if lengths_of(right) < 1e-6:
            raise InputError("`up` must be across `front`, but they are parallel.")
        frame = unit(np.array([ahead, right, np.cross(ahead, right)]))
        return Stand(frame, middle, positive_number(distance, "`distance`"))

    def at(self, azimuths: Array, elevations: Array) -> Array:
        """The points in these directions, in degrees."""
        azimuth, elevation = np.radians(np.broadcast_arrays(azimuths, elevations))
        ring = np.cos(elevation)
        towards = np.stack([np.cos(azimuth) * ring, np.sin(azimuth) * ring, np.sin(elevation)], axis=-1)
        return np.asarray(self.centre + self.distance * np.round(towards, 15) @ self.frame)

    def circles(self, angles: Array) -> Array:
        """(2, angles, 3): the horizontal one and the vertical one."""
        return np.array([self.at(angles, 0 * angles), self.at(0 * angles, angles)])


def curves_of(pressures: Array, reference: float) -> Array:
    """(7, …) in the order of `Spinorama`, from (…, 2, angles) peak pressures on the circles."""
    energies = np.abs(pressures) ** 2 / (2 * reference**2)

    def mean(horizontal: Array | list[int], vertical: list[int]) -> Array:
        chosen = np.array([np.isin(np.abs(ANGLES), horizontal), np.isin(ANGLES, vertical)])
        return np.asarray(energies[..., chosen].mean(axis=-1))

    window = mean([0, 10, 20, 30], [-10, 10])
    of_floor_and_ceiling = mean([], [-20, -30, -40]), mean([], [40, 50, 60])
    of_walls = (mean(np.arange(first, last + 1, 10), []) for first, last in ((0, 30), (40, 80), (90, 180)))
    reflections = np.mean([*of_floor_and_ceiling, *of_walls], axis=0)
    power = (energies * _shares_of_the_sphere()).sum(axis=(-2, -1))
    room = _ROOM[0] * window + _ROOM[1] * reflections + _ROOM[2] * power
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(
            10 * np.log10([mean([0], []), window, reflections, power, room, window / power, window / reflections])
        )


def _shares_of_the_sphere() -> Array:
    """(2, angles), which sum to 1. The poles count once."""
    weights = np.array(_WEIGHTS)[(90 - np.abs(np.abs(ANGLES) - 90)) // 10]
    both = np.array([weights, np.where(ANGLES % 180 == 0, 0, weights)])
    return np.asarray(both / both.sum())
