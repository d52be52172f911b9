"""What a case may say. TOML and JSON give the same tree."""

import difflib
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
    WithJsonSchema,
    model_validator,
)

from dh2._build.request import parse_complex
from dh2._errors import InputError
from dh2.acoustics._conditions import AIR, WATER, Condition, Fluid, Hard, Impedance, Pressure, Soft, Velocity

_MOST_STEPS = 100_000


def _number(given: Any) -> Any:
    parse_complex(given, "It")
    return given


def _pointing(vector: list[float]) -> list[float]:
    if not any(vector):
        raise ValueError("it is zero, so it points nowhere")
    return vector


Real = Annotated[float, Field(allow_inf_nan=False, gt=-1e30, lt=1e30)]
Positive = Annotated[Real, Field(gt=0)]
Complex = Annotated[Any, PlainValidator(_number), WithJsonSchema({"description": "A number, or [re, im]"})]
Point = Annotated[list[Real], Field(min_length=2, max_length=3)]
Direction = Annotated[Point, AfterValidator(_pointing)]
Name = Annotated[str, Field(min_length=1, max_length=200)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)

    def _one_of(self, *names: str) -> Self:
        if sum(getattr(self, name) is not None for name in names) != 1:
            raise ValueError(f"it needs exactly one of {', '.join(names)}")
        return self


class Steps(_Table):
    """`values`; or `from` and `to`, with a `step` or a `count`."""

    values: Annotated[list[Real], Field(min_length=1, max_length=_MOST_STEPS)] | None = None
    first: Real = Field(0.0, alias="from")
    to: Real = 0.0
    step: Positive | None = None
    count: Annotated[int, Field(ge=1, le=_MOST_STEPS)] | None = None
    spacing: Literal["linear", "log"] = "linear"

    @model_validator(mode="before")
    @classmethod
    def _listed(cls, given: Any) -> Any:
        return given if isinstance(given, dict) else {"values": given if isinstance(given, list) else [given]}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.to < self.first or (self.step and (self.to - self.first) / self.step > _MOST_STEPS):
            raise ValueError(f"`to` must be no less than `from`, and at most {_MOST_STEPS} steps on")
        if self.spacing == "log" and not (self.count and self.first > 0):
            raise ValueError("a log spacing needs a `count`, and a positive `from`")
        return self._one_of("values", "step", "count")

    def listed(self) -> list[float]:
        if self.step:
            values = self.first + self.step * np.arange(int((self.to - self.first) / self.step + 1e-9) + 1)
        elif self.count:
            values = (np.geomspace if self.spacing == "log" else np.linspace)(self.first, self.to, self.count)
        return sorted({float(f"{each:.10g}") for each in self.values or values})


class Curve(_Table):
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


class Medium(_Table):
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


class Ball(_Table):
    centre: Point
    radius: Positive


class Part(_Table):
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
        impedance, acceleration = self.impedance.value() if self.impedance else None, self.acceleration
        if acceleration:
            return Velocity(lambda frequency: acceleration._at(frequency) / (-2j * np.pi * frequency), impedance)
        if self.velocity:
            return Velocity(self.velocity.value(), impedance)
        if self.pressure:
            return Pressure(self.pressure.value())
        if impedance is not None:
            return Impedance(impedance)
        return self.fluid.fluid() if self.fluid else Soft() if self.soft else Hard()


class Surface(_Table):
    file: str | None = None
    id: str | None = None  # of an upload
    shape: Literal["box", "ellipsoid"] | None = None
    size: Annotated[list[Positive], Field(min_length=3, max_length=3)] | None = None
    scale: Positive = 1.0
    max_edge: Positive | None = None

    @model_validator(mode="before")
    @classmethod
    def _named(cls, given: Any) -> Any:
        return {"file": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.shape) != bool(self.size) or (self.shape and not self.max_edge):
            raise ValueError("a shape, a size and a max_edge go together")
        return self._one_of("file", "shape", "id")


class Plane(_Table):
    axis: Literal["x", "y", "z"]
    at: Real = 0.0
    soft: bool = False


class Source(_Table):
    direction: Direction | None = None
    position: Point | None = None
    amplitude: Complex = 1.0
    on_surface: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        return self._one_of("direction", "position")


class Fan(_Table):
    """Directions at angles in degrees, from `front` towards `side`."""

    front: Direction
    side: Direction
    angles: Steps = Steps.model_validate({"from": -180, "to": 180, "step": 2})

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.front) != len(self.side) or np.linalg.matrix_rank([self.front, self.side]) < 2:
            raise ValueError("front and side must span a plane")
        return self

    def directions(self) -> np.ndarray[Any, Any]:
        frame, triangle = np.linalg.qr(np.transpose([self.front, self.side]))
        angles = np.radians(self.angles.listed())
        return np.asarray(np.column_stack([np.cos(angles), np.sin(angles)]) @ (frame * np.sign(np.diag(triangle))).T)


class Polar(Fan):
    distance: Positive | None = None  # without one, the far field as at 1 m
    centre: Point | None = None


class Hrtf(_Table):
    left: Point
    right: Point
    front: Direction = [1.0, 0.0, 0.0]
    distance: Positive = 1.2
    step: Annotated[Real, Field(ge=1, le=90)] = 10.0


class Description(_Table):
    mesh: Surface
    frequencies: Steps
    medium: Medium = Medium.model_validate("air")
    boundary: Part | None = None
    parts: dict[Name, Part] = {}
    mirrors: list[Plane] = []
    interior: bool = False
    tolerance: Real = 1e-4
    sources: dict[Name, Source] = {}
    incidence: Fan | None = None
    microphones: dict[Name, Point] = {}
    polar: Polar | None = None
    hrtf: Hrtf | None = None
    surface: bool = False
    reference: Positive = 20e-6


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
        tables: list[Any] = [*_Table.__subclasses__(), Polar]
        known = {field.alias or name for table in tables for name, field in table.model_fields.items()}
        guesses = difflib.get_close_matches(str(problem["loc"][-1]), known - {problem["loc"][-1]}, 1)
        return f"The case has the unknown key {path}." + "".join(f" Is it {each}?" for each in guesses)
    text = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should").rstrip(".")
    return f"In the case, {path or 'the whole'} is wrong: {text[0].lower()}{text[1:].split(' or instance')[0]}."
