"""Fluids, and the spaces that they fill."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dh2._errors import InputError
from dh2.acoustics._model.arguments import Number, numbers_of, positive_number, vector_of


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
            is_all_drag = name == "density" and (number.imag > 0).all()  # as a porous fluid's, at low frequency
            if number.ndim or not (number.real > 0 or is_all_drag):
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


# At 20 °C
AIR = Fluid(343.0, 1.204)
WATER = Fluid(1481.0, 998.2)  # fresh


def check_is_fluid(given: object, name: str) -> None:
    if not isinstance(given, Fluid):
        raise InputError(f"{name} must be a Fluid, such as AIR or Fluid(1500, 1025), not {given!r:.60}.")


@dataclass(frozen=True)
class _Miki:
    """Miki's fit (J. Acoust. Soc. Jpn. 11, 1990) of a material's impedance and wave number, over its fluid's."""

    flow_resistivity: float
    in_pores: Fluid

    def _impedance(self, frequency: float) -> complex:
        return complex(1 + (0.070 + 0.107j) * (frequency / self.flow_resistivity) ** -0.632)

    def _wavenumber(self, frequency: float) -> complex:
        return complex(1 + (0.109 + 0.160j) * (frequency / self.flow_resistivity) ** -0.618)

    def sound_speed(self, frequency: float) -> complex:
        wavenumber, _ = self.in_pores._at(frequency)
        return 2 * np.pi * frequency / (wavenumber * self._wavenumber(frequency))

    def density(self, frequency: float) -> complex:
        _, density = self.in_pores._at(frequency)
        return density * self._impedance(frequency) * self._wavenumber(frequency)


class Porous(Fluid):
    """A fibrous or open-celled material, as the lossy fluid of Miki's model.

    The model was fitted in air, where the frequency over the flow resistivity is between 0.01 and 1.

    Parameters
    ----------
    flow_resistivity : float
        In pascal seconds a square metre. Loose stuffing has about 5,000, and mineral wool 10,000 to 50,000.
    in_pores : Fluid

    Raises
    ------
    InputError
        If the flow resistivity is not positive.

    Examples
    --------
    >>> wool = ac.Porous(10_000)
    >>> np.round(wool.sound_speed(1000))
    np.complex128(195-89j)
    """

    _model: _Miki

    def __init__(self, flow_resistivity: float, in_pores: Fluid = AIR) -> None:
        check_is_fluid(in_pores, "What is in the pores")
        model = _Miki(positive_number(flow_resistivity, "The flow resistivity"), in_pores)
        super().__init__(model.sound_speed, model.density)
        object.__setattr__(self, "_model", model)

    @property
    def flow_resistivity(self) -> float:
        """As it was given.

        Examples
        --------
        >>> ac.Porous(5000).flow_resistivity
        5000.0
        """
        return self._model.flow_resistivity

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Porous) and self._model == other._model

    def __hash__(self) -> int:
        return hash(self._model)

    def __repr__(self) -> str:
        return f"Porous({self._model.flow_resistivity:g})"


@dataclass(frozen=True)
class Fill:
    """The fluid of an enclosed space, as the inside of a sealed box has air. Without one, such a space is solid.

    Parameters
    ----------
    point : (3,) or (2,) array_like
        Anywhere in that space, and off its walls.
    fluid : Fluid

    Raises
    ------
    InputError
        If a coordinate is not finite.

    Examples
    --------
    >>> model = ac.Model(dh2.shapes.cube(2), fill=[ac.Fill([0, 0, 0], ac.AIR)])
    >>> [round(region.volume, 9) for region in model.regions]
    [inf, 8.0]
    """

    point: ArrayLike
    fluid: Fluid

    def __post_init__(self) -> None:
        object.__setattr__(self, "point", vector_of(self.point, "A fill's point"))
        check_is_fluid(self.fluid, "A fill's fluid")
