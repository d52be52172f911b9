"""What a case may say. TOML and JSON give the same tree."""

import difflib
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationError, model_validator

from dh2._build.request import parse_complex
from dh2._errors import InputError
from dh2.acoustics._model.conditions import AIR, WATER, Condition, Fluid, Hard, Impedance, Pressure, Soft, Velocity
from dh2.acoustics._study.keys import Complex, Direction, Fan, Name, Point, Positive, Real, Steps, Table
from dh2.acoustics._study.outputs.hrtf import Hrtf
from dh2.acoustics._study.outputs.polar import Polar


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
    sound_speed: Curve
    density: Curve

    @model_validator(mode="before")
    @classmethod
    def _named(cls, given: Any) -> Any:
        if isinstance(given, str) and given not in ("air", "water"):
            raise ValueError('it must be "air", "water", or a table with sound_speed and density')
        return vars({"air": AIR, "water": WATER}[given]) if isinstance(given, str) else given

    def fluid(self) -> Fluid:
        return Fluid(self.sound_speed.value(), self.density.value())


class Ball(Table):
    centre: Point
    radius: Positive


class Part(Table):
    """A condition: "hard", "soft", or a table. `within` makes a new part, of the surface that is there."""

    within: Ball | None = None
    soft: bool = False
    pressure: Curve | None = None
    velocity: Curve | None = None
    acceleration: Curve | None = None
    impedance: Curve | None = None
    fluid: Medium | None = None

    @model_validator(mode="before")
    @classmethod
    def _named(cls, given: Any) -> Any:
        if isinstance(given, str) and given not in ("hard", "soft"):
            raise ValueError('it must be "hard", "soft", or a table with a pressure, velocity, impedance or fluid')
        return {"soft": given == "soft"} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _check(self) -> Self:
        moving = self.velocity or self.acceleration
        given = [self.soft, self.pressure, self.velocity, self.acceleration, self.impedance and not moving, self.fluid]
        if sum(map(bool, given)) > 1:
            raise ValueError("it has several conditions, and only a velocity or an acceleration goes with an impedance")
        return self

    def condition(self) -> Condition:
        impedance = self.impedance.value() if self.impedance else None
        if acceleration := self.acceleration:
            return Velocity(lambda frequency: acceleration._at(frequency) / (-2j * np.pi * frequency), impedance)
        if self.velocity:
            return Velocity(self.velocity.value(), impedance)
        if self.pressure:
            return Pressure(self.pressure.value())
        if impedance is not None:
            return Impedance(impedance)
        if self.fluid:
            return self.fluid.fluid()
        return Soft() if self.soft else Hard()


class Surface(Table):
    file: str | None = None
    id: str | None = None  # of an upload
    shape: Literal["box", "ellipsoid"] | None = None
    size: Annotated[list[Positive], Field(min_length=3, max_length=3)] | None = None
    scale: Positive = 1.0
    max_edge: Positive | None = None
    curved: Literal[1, 2, 3, 4] | None = None  # the order that it is given
    crease: Annotated[float, Field(ge=0, le=180)] = 30

    @model_validator(mode="before")
    @classmethod
    def _named(cls, given: Any) -> Any:
        return {"file": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.shape) != bool(self.size) or (self.shape and not self.max_edge):
            raise ValueError("a shape, a size and a max_edge go together")
        return self._one_of("file", "shape", "id")


class Plane(Table):
    axis: Literal["x", "y", "z"]
    at: Real = 0.0
    soft: bool = False


class Source(Table):
    direction: Direction | None = None
    position: Point | None = None
    amplitude: Complex = 1.0
    on_surface: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        return self._one_of("direction", "position")


class Description(Table):
    mesh: Surface
    frequencies: Steps
    medium: Medium = Medium.model_validate("air")
    boundary: Part | None = None
    parts: dict[Name, Part] = {}
    mirrors: list[Plane] = []
    interior: bool = False
    order: Literal[1, 2, 3] | None = None
    accuracy: Positive | None = None
    tolerance: Real = 1e-4
    sources: dict[Name, Source] = {}
    incidence: Fan | None = None

    # The outputs, each under its own key
    microphones: dict[Name, Point] = {}
    polar: Polar | None = None
    hrtf: Hrtf | None = None
    surface: bool = False

    reference: Positive = 20e-6
    check_mesh: bool | None = None  # unless given, if that adds at most a tenth to the time


def parsed(given: Any) -> Description:
    try:
        return Description.model_validate(given)
    except ValidationError as error:
        problems = sorted(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
        raise InputError(" ".join(map(_sentence, problems[:3]))) from None


def _sentence(problem: Any) -> str:
    path = ".".join(str(each)[:60] for each in problem["loc"])
    if problem["type"] == "missing":
        return f"The case lacks {path}."
    if problem["type"] == "extra_forbidden":
        tables: list[Any] = [*Table.__subclasses__(), *Fan.__subclasses__()]
        known = {field.alias or name for table in tables for name, field in table.model_fields.items()}
        guesses = difflib.get_close_matches(str(problem["loc"][-1]), known - {problem["loc"][-1]}, 1)
        return f"The case has the unknown key {path}." + "".join(f" Is it {each}?" for each in guesses)
    text = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should").rstrip(".")
    return f"In the case, {path or 'the whole'} is wrong: {text[0].lower()}{text[1:].split(' or instance')[0]}."
