"""How a case gives fluids and conditions."""

from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from dh2._build.request import parse_complex
from dh2._errors import InputError
from dh2.acoustics._model import conditions
from dh2.acoustics._model.conditions import Condition, OneSided
from dh2.acoustics._model.fluids import AIR, WATER, Fill, Fluid, Porous
from dh2.acoustics._study.keys import Complex, Direction, Point, Positive, Real, Table


class Curve(Table):
    """A number; or `values` at `frequencies`, with straight lines between."""

    frequencies: list[Real] = []
    values: Annotated[list[Complex], Field(min_length=1)]

    @model_validator(mode="before")
    @classmethod
    def _constant(cls, given: Any) -> Any:
        return given if isinstance(given, dict) else {"values": [given]}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if max(len(self.frequencies), 1) != len(self.values) or (np.diff(self.frequencies) <= 0).any():
            raise ValueError("it needs a value for each of its frequencies, which must ascend")
        return self

    def value(self) -> complex | Callable[[float], complex]:
        return self._at if self.frequencies else parse_complex(self.values[0], "It")

    def _at(self, frequency: float) -> complex:
        if self.frequencies and not self.frequencies[0] <= frequency <= self.frequencies[-1]:
            raise InputError(
                f"A table covers {self.frequencies[0]:g} to {self.frequencies[-1]:g} Hz, and not {frequency:g}."
            )
        return complex(np.interp(frequency, self.frequencies or [0], [parse_complex(v, "It") for v in self.values]))


class Medium(Table):
    """Its name; a `sound_speed` and a `density`; or `porous`, with the flow resistivity of Miki's model."""

    LATER: ClassVar = {"porous"}

    sound_speed: Curve | None = None
    density: Curve | None = None
    porous: Positive | None = None

    @model_validator(mode="before")
    @classmethod
    def _named(cls, given: Any) -> Any:
        if isinstance(given, str):
            if given not in ("air", "water"):
                raise ValueError('it must be "air", "water", or a table with sound_speed and density, or with porous')
            return vars({"air": AIR, "water": WATER}[given])

        # The flow resistivity may stand under its own name, as `Porous` has it.
        if isinstance(given, dict) and list(given) == ["porous"] and isinstance(given["porous"], dict):
            given = given["porous"]
        is_named = isinstance(given, dict) and list(given) == ["flow_resistivity"]
        return {"porous": given["flow_resistivity"]} if is_named else given

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.sound_speed) != bool(self.density) or bool(self.density) == bool(self.porous):
            raise ValueError('it must be "air" or "water", or have a sound_speed and a density, or else porous')
        return self

    def fluid(self) -> Fluid:
        if self.sound_speed and self.density:
            return Fluid(self.sound_speed.value(), self.density.value())
        assert self.porous
        return Porous(self.porous)


class Filling(Table):
    point: Point
    fluid: Medium

    def fill(self) -> Fill:
        return Fill(self.point, self.fluid.fluid())


class Lined(Table):
    fluid: Medium
    thickness: Positive


class Movement(Table):
    direction: Direction
    velocity: Curve | None = None
    acceleration: Curve | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.velocity and self.acceleration:
            raise ValueError("it has both a velocity and an acceleration")
        return self


def _velocity_of(velocity: Curve | None, acceleration: Curve | None) -> complex | Callable[[float], complex]:
    if acceleration:
        return lambda frequency: acceleration._at(frequency) / (-2j * np.pi * frequency)
    return velocity.value() if velocity else 1.0


class Side(Table):
    """The condition of one side: "hard", "soft", or a table."""

    LATER: ClassVar = {"admittance", "lining", "motion"}
    NAMES: ClassVar[tuple[str, ...]] = ("hard", "soft")

    soft: bool = False
    pressure: Curve | None = None
    velocity: Curve | None = None
    acceleration: Curve | None = None
    impedance: Curve | None = None
    admittance: Curve | None = None
    lining: Lined | None = None
    motion: Movement | None = None

    @model_validator(mode="before")
    @classmethod
    def _named(cls, given: Any) -> Any:
        if isinstance(given, str) and given not in cls.NAMES:
            names = ", ".join(f'"{name}"' for name in cls.NAMES)
            raise ValueError(f"it must be {names}, or a table with a key such as pressure, velocity or impedance")
        if isinstance(given, str):
            return {"soft": False} if given == "hard" else {given: True}
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = {name for name, value in self if value and name != "within"}
        if given & {"velocity", "acceleration"}:
            given -= {"impedance"}
        if len(given) > 1:
            raise ValueError("it has several conditions, and only a velocity or an acceleration goes with an impedance")
        return self

    def of_one_side(self) -> OneSided:
        impedance = self.impedance.value() if self.impedance else None
        if self.velocity or self.acceleration:
            return conditions.Velocity(_velocity_of(self.velocity, self.acceleration), impedance)
        if self.motion:
            return conditions.Motion(
                self.motion.direction, _velocity_of(self.motion.velocity, self.motion.acceleration)
            )
        if self.pressure:
            return conditions.Pressure(self.pressure.value())
        if impedance is not None:
            return conditions.Impedance(impedance)
        if self.admittance:
            return conditions.Admittance(self.admittance.value())
        if self.lining:
            return conditions.Lining(self.lining.fluid.fluid(), self.lining.thickness)
        return conditions.Soft() if self.soft else conditions.Hard()


class BothSides(Table):
    front: Side = Side()
    back: Side = Side()


class Ball(Table):
    centre: Point
    radius: Positive


class Part(Side):
    """A condition: "hard", "soft", "open", or a table. `within` makes a new part, of the surface that is there."""

    LATER: ClassVar = Side.LATER | {"open", "screen", "sides"}
    FIRST: ClassVar = ("within",)
    NAMES: ClassVar = (*Side.NAMES, "open")

    within: Ball | None = None
    fluid: Medium | None = None
    open: bool = False
    screen: Curve | None = None
    sides: BothSides | None = None

    def condition(self) -> Condition:
        if self.fluid:
            return self.fluid.fluid()
        if self.screen:
            return conditions.Screen(self.screen.value())
        if self.sides:
            return conditions.Sides(self.sides.front.of_one_side(), self.sides.back.of_one_side())
        return conditions.Open() if self.open else self.of_one_side()
