"""What a case may say. TOML and JSON give the same tree."""

import difflib
import re
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import ConfigDict, Field, ValidationError, model_validator

from dh2._errors import InputError
from dh2.acoustics._study.conditions import Filling, Medium, Part
from dh2.acoustics._study.drivers import DriverTable
from dh2.acoustics._study.ears.table import Hrtf
from dh2.acoustics._study.keys import Complex, Direction, Fan, Name, Point, Positive, Real, Steps, Table
from dh2.acoustics._study.outputs.balloon import Balloon
from dh2.acoustics._study.outputs.polar import Polar
from dh2.acoustics._study.outputs.polars import Polars
from dh2.acoustics._study.outputs.stand import StandTable


class Inset(Table):
    """Its `centre` on a flat face. Each other key names a part, and gives its profile."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[
        str,
        Annotated[list[Annotated[list[Real], Field(min_length=2, max_length=2)]], Field(min_length=2, max_length=200)],
    ]

    centre: Annotated[list[Real], Field(min_length=3, max_length=3)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.model_extra or any(radius < 0 for profile in self.model_extra.values() for radius, _ in profile):
            raise ValueError("it needs a part's name with its profile: points of a radius, at least 0, and a height")
        return self


class Surface(Table):
    file: str | None = None
    id: str | None = None  # of an upload
    shape: Literal["box", "ellipsoid"] | None = None
    size: Annotated[list[Positive], Field(min_length=3, max_length=3)] | None = None
    scale: Positive = 1.0
    max_edge: Positive | None = None
    curved: Literal[1, 2, 3, 4] | None = None  # the order that it is given
    crease: Annotated[float, Field(ge=0, le=180)] = 30
    gap: Annotated[Real, Field(ge=0)] | None = None  # the widest that is stitched
    insets: Annotated[list[Inset], Field(max_length=50)] = []

    @model_validator(mode="before")
    @classmethod
    def _named(cls, given: Any) -> Any:
        return {"file": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.shape) != bool(self.size) or (self.shape and not self.max_edge):
            raise ValueError("a shape, a size and a max_edge go together")
        if self.insets and self.shape != "box":
            raise ValueError("insets are set into a box")
        return self._one_of("file", "shape", "id")


class Plane(Table):
    LATER: ClassVar = {"fluid"}

    axis: Literal["x", "y", "z"]
    at: Real = 0.0
    soft: bool = False
    fluid: Literal["above", "below"] | None = None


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
    frequencies: Steps | None = None  # unless `hrtf` sets them
    medium: Medium = Medium.model_validate("air")
    boundary: Part | None = None
    parts: dict[Name, Part] = {}
    fill: list[Filling] = []
    drivers: dict[Name, DriverTable] = {}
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
    polars: Polars | None = None
    spinorama: StandTable | None = None
    balloon: Balloon | None = None
    hrtf: Hrtf | None = None
    surface: bool = False

    reference: Positive = 20e-6
    check_mesh: bool | None = None  # unless given, if that adds at most a tenth to the time

    def listed_frequencies(self) -> list[float]:
        """Ascending."""
        of_taps = []
        if self.hrtf and self.hrtf.sample_rate:
            of_taps = Steps.model_validate(self.hrtf.frequencies).listed()
        given = self.frequencies.listed() if self.frequencies else []
        if not given and not of_taps:
            raise InputError("The case lacks frequencies.")
        if given and of_taps and (len(given) != len(of_taps) or not np.allclose(given, of_taps)):
            raise InputError(
                f"`hrtf.sample_rate` and `hrtf.taps` set the frequencies, to steps of {of_taps[0]:g} Hz up to "
                f"{of_taps[-1]:g}. Leave `frequencies` out."
            )
        return of_taps or given


_OF_A_UNION = re.compile(r"(constrained-|function-).*|(list|dict)\[.*|str|float")  # in the place of a problem


def parsed(given: Any) -> Description:
    try:
        description = Description.model_validate(given)
    except ValidationError as error:
        problems = sorted(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
        raise InputError(" ".join(list(dict.fromkeys(map(_sentence, problems)))[:3])) from None
    description.listed_frequencies()
    return description


def _sentence(problem: Any) -> str:
    path = ".".join(str(each)[:60] for each in problem["loc"] if not _OF_A_UNION.fullmatch(str(each)))
    if problem["type"] == "missing":
        return f"The case lacks {path}."
    if problem["type"] == "extra_forbidden":
        tables: list[Any] = [*Table.__subclasses__(), *Fan.__subclasses__(), *StandTable.__subclasses__(), Part]
        known = {field.alias or name for table in tables for name, field in table.model_fields.items()}
        guesses = difflib.get_close_matches(str(problem["loc"][-1]), known - {problem["loc"][-1]}, 1)
        return f"The case has the unknown key {path}." + "".join(f" Is it {each}?" for each in guesses)
    text = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should").rstrip(".")
    return f"In the case, {path or 'the whole'} is wrong: {text[0].lower()}{text[1:].split(' or instance')[0]}."
