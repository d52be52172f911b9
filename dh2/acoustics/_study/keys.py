"""The kinds of value that a case's keys have."""

from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PlainValidator,
    WithJsonSchema,
    model_serializer,
    model_validator,
)

from dh2._arrays import Array
from dh2._build.request import parse_complex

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


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)

    # A case's stored records are found by its dump, which must stay as the release wrote it. So keys that came later
    # are left out unless they are given, and those that came first keep that place.
    LATER: ClassVar[set[str]] = set()
    FIRST: ClassVar[tuple[str, ...]] = ()

    @model_serializer(mode="wrap")
    def _as_released(self, dump: Callable[[Any], dict[str, Any]]) -> Any:
        whole = dump(self)
        kept = {name: value for name, value in whole.items() if value or name not in self.LATER}
        return {name: kept[name] for name in self.FIRST if name in kept} | kept

    def _one_of(self, *names: str) -> Self:
        if sum(getattr(self, name) is not None for name in names) != 1:
            raise ValueError(f"it needs exactly one of {', '.join(names)}")
        return self


class Steps(Table):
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
        if isinstance(given, dict):
            return given
        return {"values": given if isinstance(given, list) else [given]}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.to < self.first or (self.step and (self.to - self.first) / self.step > _MOST_STEPS):
            raise ValueError(f"`to` must be no less than `from`, and at most {_MOST_STEPS} steps on")
        if self.spacing == "log" and not (self.count and self.first > 0):
            raise ValueError("a log spacing needs a `count`, and a positive `from`")
        return self._one_of("values", "step", "count")

    def listed(self) -> list[float]:
        """Ascending, and rounded to ten digits."""
        values: Any = self.values
        if self.step:
            values = self.first + self.step * np.arange(int((self.to - self.first) / self.step + 1e-9) + 1)
        elif self.count:
            spaced = np.geomspace if self.spacing == "log" else np.linspace
            values = spaced(self.first, self.to, self.count)
        return sorted({float(f"{each:.10g}") for each in values})


class Fan(Table):
    """Directions at angles in degrees, from `front` towards `side`."""

    front: Direction
    side: Direction
    angles: Steps = Steps.model_validate({"from": -180, "to": 180, "step": 2})

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.front) != len(self.side) or np.linalg.matrix_rank([self.front, self.side]) < 2:
            raise ValueError("front and side must span a plane")
        return self

    def directions(self) -> Array:
        frame, triangle = np.linalg.qr(np.transpose([self.front, self.side]))
        angles = np.radians(self.angles.listed())
        return np.asarray(np.column_stack([np.cos(angles), np.sin(angles)]) @ (frame * np.sign(np.diag(triangle))).T)
