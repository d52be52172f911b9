"""Moving-coil drivers. With the time factor exp(−iωt):

    Ze·I + Bl·v = V          Ze = Re − iωLe
    (Zm + Z)·v = Bl·I        Zm = Rms − iωMmd + i/(ωCms)

Z is the load of the fluid, which the model finds.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dh2._errors import InputError
from dh2.acoustics._model.arguments import Number, check_one_number, direction_of, positive_number, real_number
from dh2.acoustics._model.fluids import AIR

Shares = str | Iterable[str] | Mapping[str, float]

_DENSITY = float(np.real(AIR._at(1)[1]))
BULK_MODULUS = _DENSITY * float(np.real(2 * np.pi / AIR._at(1)[0])) ** 2


def air_load(area: float) -> float:
    """The mass of the air on both sides of a piston in a baffle, which a datasheet counts with the cone's."""
    return float(2 * 8 / 3 * _DENSITY * (area / math.pi) ** 1.5)


class Motor(NamedTuple):
    """A driver at one frequency. Volts are peak values."""

    electrical: complex  # Ze
    mechanical: complex  # Zm
    bl: float
    volts: complex  # that reach it
    volts_before_crossover: complex


@dataclass(frozen=True)
class Driver:
    """A moving coil, which moves some parts of the mesh as one rigid body.

    Parameters
    ----------
    parts : str, list of str, or mapping from str to float
        The cone's parts; in a mapping each with its share of the motion, as a surround has about 0.5.
    direction : (3,) or (2,) array_like
        In which a positive current moves it.
    re, le : float
        The coil's resistance in ohms, and its inductance in henries.
    bl : float
        The force factor, in newtons an ampere. With 0 it is a passive radiator.
    mmd : float
        The moving mass in kilograms, without the air's, which the model adds. A datasheet's Mms includes that.
    cms, rms : float
        The suspension's compliance in metres a newton, and its loss in newton seconds a metre.
    volts : complex, or a function of the frequency
        The root mean square that is fed to it.
    gain, delay, polarity : float
        On that voltage: in decibels, in seconds, and 1 or −1.
    filter : function of the frequency, optional
        Another factor on it, with the time factor exp(−iωt).
    sd : float, optional
        The datasheet's area in square metres. The model warns if its parts have another.

    Raises
    ------
    InputError
        If a number is out of its range.

    Examples
    --------
    >>> coil = ac.Driver("cone", [0, 0, 1], re=5.6, le=0.4e-3, bl=7.2, mmd=0.014, cms=0.9e-3, rms=1.1)
    >>> coil.parts, coil.volts
    ({'cone': 1.0}, 2.83)
    """

    parts: Shares
    direction: ArrayLike
    _: KW_ONLY
    re: float
    bl: float
    mmd: float
    cms: float
    rms: float
    le: float = 0.0
    volts: Number = 2.83
    gain: float = 0.0
    delay: float = 0.0
    polarity: int = 1
    filter: Callable[[float], complex] | None = None
    sd: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "parts", _shares_of(self.parts))
        object.__setattr__(self, "direction", direction_of(self.direction, "A driver's direction"))
        for name in ("bl", "rms", "le"):
            real_number(getattr(self, name), f"A driver's {name}", least=0)
        for name in ("gain", "delay"):
            real_number(getattr(self, name), f"A driver's {name}")
        if self.bl or self.re != 0:  # without a motor, the coil does not count
            positive_number(self.re, "A driver's re")
        positive_number(self.mmd, "A driver's mmd")
        positive_number(self.cms, "A driver's cms")
        if self.sd is not None:
            positive_number(self.sd, "A driver's sd")
        if not callable(self.volts):
            check_one_number(self.volts, "A driver's volts")
        if self.polarity not in (1, -1):
            raise InputError(f"A driver's polarity must be 1 or -1, not {self.polarity!r:.60}.")
        if self.filter is not None and not callable(self.filter):
            raise InputError(f"A driver's filter must be a function of the frequency, not {self.filter!r:.60}.")

    @staticmethod
    def from_datasheet(
        parts: Shares,
        direction: ArrayLike,
        *,
        fs: float,
        qes: float,
        qms: float,
        vas: float,
        sd: float,
        re: float,
        le: float = 0.0,
        volts: Number = 2.83,
        **feed: Any,
    ) -> "Driver":
        """Make one from Thiele and Small's parameters, as they are measured in air, in a baffle.

        Parameters
        ----------
        parts, direction, re, le, volts
            As for `Driver`, whose `gain`, `delay`, `polarity` and `filter` may follow.
        fs : float
            The resonance, in hertz.
        qes, qms : float
            Its electrical and mechanical quality.
        vas, sd : float
            The volume of air that is as compliant, in cubic metres, and the area, in square metres.

        Returns
        -------
        Driver

        Raises
        ------
        InputError
            If a number is not positive, or they leave the cone lighter than the air that it moves.

        Examples
        --------
        >>> woofer = ac.Driver.from_datasheet("cone", [0, 0, 1], fs=42, qes=0.4, qms=3.5, vas=0.023, sd=0.0132, re=5.6)
        >>> round(woofer.bl, 1), round(1000 * woofer.mmd, 1)
        (7.5, 13.6)
        """
        for name, value in {"fs": fs, "qes": qes, "qms": qms, "vas": vas, "sd": sd, "re": re}.items():
            positive_number(value, f"A driver's {name}")
        omega = 2 * math.pi * fs
        cms = vas / (BULK_MODULUS * sd**2)
        mms = 1 / (omega**2 * cms)
        if mms <= air_load(sd):
            raise InputError(
                f"A driver's fs, vas and sd give it the moving mass {mms:.2g} kg, which is less than the air's on it, "
                f"{air_load(sd):.2g} kg. Check that vas is in cubic metres, and sd in square metres."
            )
        motor: dict[str, Any] = {"re": re, "le": le, "bl": math.sqrt(omega * mms * re / qes), "volts": volts}
        return Driver(parts, direction, mmd=mms - air_load(sd), cms=cms, rms=omega * mms / qms, sd=sd, **motor, **feed)

    def _at(self, frequency: float, name: str) -> Motor:
        omega = 2 * math.pi * frequency
        volts = self.volts(frequency) if callable(self.volts) else self.volts
        passed = self.filter(frequency) if self.filter else 1
        for label, value in (("volts", volts), ("filter", passed)):
            check_one_number(value, f"At {frequency:g} Hz, the {label} of the driver {name!r}")
        peak = math.sqrt(2) * complex(volts) * (self.bl > 0)
        crossover = passed * self.polarity * 10 ** (self.gain / 20) * np.exp(1j * omega * self.delay)
        mechanical = self.rms - 1j * omega * self.mmd + 1j / (omega * self.cms)
        electrical = complex(self.re or math.inf, -omega * self.le)
        return Motor(electrical, mechanical, self.bl, complex(peak * crossover), peak)


def _shares_of(given: Any) -> dict[str, float]:
    if isinstance(given, Mapping):
        shares = {str(name): real_number(share, f"The share of {name!r} in a driver") for name, share in given.items()}
    else:
        is_several = isinstance(given, Iterable) and not isinstance(given, str)
        shares = dict.fromkeys(map(str, given if is_several else [given]), 1.0)
    if not any(shares.values()):
        raise InputError("A driver needs a part of the mesh to move.")
    return shares


def checked_drivers(given: Any) -> dict[str, Driver]:
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(each, Driver) for each in given.values()):
        raise InputError(f"`drivers` must be a mapping from names to Driver objects, not {given!r:.60}.")
    return {str(name): driver for name, driver in given.items()}
