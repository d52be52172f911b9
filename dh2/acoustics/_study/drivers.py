"""How a case gives a driver, and what feeds it."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from dh2.acoustics._model.drivers import Driver
from dh2.acoustics._study import datasheet, units
from dh2.acoustics._study.conditions import Curve
from dh2.acoustics._study.keys import Direction, Name, Real, Table


class Filter(Table):
    """A `lowpass` or a `highpass` at that frequency; or any `response`, with the time factor exp(−iωt)."""

    lowpass: Annotated[units.Frequency, Field(gt=0)] | None = None
    highpass: Annotated[units.Frequency, Field(gt=0)] | None = None
    response: Curve | None = None
    kind: Literal["linkwitz-riley", "butterworth"] = "linkwitz-riley"
    order: Annotated[int, Field(ge=1, le=16)] = 4

    @model_validator(mode="before")
    @classmethod
    def _as_a_table(cls, given: Any) -> Any:
        return {"response": given} if isinstance(given, dict) and "values" in given else given

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.kind == "linkwitz-riley" and self.order % 2:
            raise ValueError('a Linkwitz-Riley filter has an even order, and this one needs kind = "butterworth"')
        return self._one_of("lowpass", "highpass", "response")

    def at(self, frequency: float) -> complex:
        if self.response:
            return self.response._at(frequency)
        s = -1j * frequency / self.lowpass if self.lowpass else (self.highpass or 0) / (-1j * frequency)
        stages = 2 if self.kind == "linkwitz-riley" else 1
        count = self.order // stages
        poles = np.exp(1j * math.pi * (2 * np.arange(count) + count + 1) / (2 * count))
        return complex(np.prod(-poles / (s - poles)) ** stages)


class DriverTable(Table):
    """By its coil, or by Thiele and Small's parameters, or by any others that determine it."""

    parts: Name | Annotated[list[Name], Field(min_length=1)] | dict[Name, Real]
    direction: Direction

    re: units.Resistance | None = None
    le: units.Inductance | None = None
    bl: units.ForceFactor | None = None
    mmd: units.Mass | None = None
    mms: units.Mass | None = None
    cms: units.Compliance | None = None
    rms: units.Damping | None = None
    fs: units.Frequency | None = None
    qes: Real | None = None
    qms: Real | None = None
    qts: Real | None = None
    vas: units.Volume | None = None
    sd: units.Area | None = None

    volts: Curve = Curve.model_validate(2.83)
    gain: Annotated[units.Gain, Field(ge=-200, le=200)] = 0.0
    delay: Annotated[units.Time, Field(ge=-0.1, le=0.1)] = 0.0
    polarity: Literal[1, -1] = 1
    filter: list[Filter] = []

    @model_validator(mode="before")
    @classmethod
    def _short_forms(cls, given: Any) -> Any:
        if isinstance(given, dict) and isinstance(given.get("filter"), dict):
            given = given | {"filter": [given["filter"]]}
        if isinstance(given, dict) and isinstance(given.get("volts"), str):
            given = given | {"volts": units.in_si(given["volts"], "voltage")}
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._parameters()
        return self

    def _parameters(self) -> dict[str, float]:
        return datasheet.completed(
            {name: value for name in datasheet.NAMES if (value := getattr(self, name)) is not None}
        )

    def _filtered(self, frequency: float) -> complex:
        return math.prod((each.at(frequency) for each in self.filter), start=1 + 0j)

    def driver(self) -> Driver:
        known = self._parameters()
        numbers: dict[str, Any] = {
            name: known[name] for name in ("re", "le", "bl", "mmd", "cms", "rms", "sd") if name in known
        }
        feed: dict[str, Any] = {
            "gain": self.gain,
            "delay": self.delay,
            "polarity": self.polarity,
            "filter": self._filtered,
        }
        return Driver(self.parts, self.direction, volts=self.volts.value(), **numbers, **feed)
