"""The keys of a case's `hrtf`."""

from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from dh2._arrays import Array, lengths_of
from dh2.acoustics._study import units
from dh2.acoustics._study.keys import Direction, Name, Point, Positive, Real, Table

SIDES = "left", "right"

_TAPS = 256
_MOST_POINTS = 200_000


class Grading(Table):
    """Lengths of edges. Unless given, the coarsest is a third of the top frequency's wavelength."""

    finest: Annotated[units.Length, Field(gt=0)] = 0.001
    coarsest: Annotated[units.Length, Field(gt=0)] | None = None


class Hrtf(Table):
    LATER: ClassVar = {"up", "centre", "grid", "sample_rate", "taps", "orbit", "grade"}
    FOR_FILES: ClassVar = {"sample_rate", "taps", "orbit"}  # these change no frequency's reading

    left: Point | Name | None = None
    right: Point | Name | None = None
    front: Direction = [1.0, 0.0, 0.0]
    distance: Positive | Annotated[list[Positive], Field(min_length=1, max_length=100)] = 1.2
    step: Annotated[Real, Field(ge=1, le=90)] = 10.0
    up: Direction | None = None
    centre: Point | None = None
    grid: Annotated[list[Point], Field(min_length=1, max_length=_MOST_POINTS)] | None = None
    sample_rate: Annotated[units.Frequency, Field(gt=0)] | None = None
    taps: Annotated[int, Field(ge=4, le=16384, multiple_of=2)] | None = None
    orbit: Annotated[units.Time, Field(ge=0.5, le=120)] | None = None
    grade: Grading | None = None

    @model_validator(mode="before")
    @classmethod
    def _short_forms(cls, given: Any) -> Any:
        if isinstance(given, dict) and isinstance(given.get("grid"), str):
            raise ValueError("its grid is a file, which only `dh2 solve` reads. Give the points")
        if isinstance(given, dict) and isinstance(given.get("grade"), bool):
            return given | {"grade": {} if given["grade"] else None}
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.ears:
            raise ValueError("it needs an ear: left, right, or both")
        if (self.taps or self.orbit) and not self.sample_rate:
            raise ValueError("taps and orbit need a sample_rate")
        if self.grid and not all(len(point) == 3 and any(point) for point in self.grid):
            raise ValueError("each point of its grid needs three coordinates, and must lie off the head's centre")
        return self

    @property
    def ears(self) -> dict[str, Any]:
        """Those that are given, by their sides."""
        return {side: getattr(self, side) for side in SIDES if getattr(self, side) is not None}

    @property
    def frequencies(self) -> list[float]:
        """Those of the impulse responses, if there are any."""
        taps = self.taps or _TAPS
        return [self.sample_rate / taps * (each + 1) for each in range(taps // 2)] if self.sample_rate else []

    def positions(self) -> Array:
        """(points, 3): azimuths and elevations in degrees, and distances. A grid has its own, unless some are given."""
        distances = np.atleast_1d(self.distance)
        angles = _rings(self.step)
        if self.grid:
            x, y, z = np.transpose(self.grid)
            angles = np.round(np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).T, 9)
            angles[:, 0] %= 360
            if "distance" not in self.model_fields_set:
                return np.column_stack([angles, lengths_of(np.array(self.grid))])
        return np.column_stack([np.tile(angles, (len(distances), 1)), np.repeat(distances, len(angles))])


def _rings(step: float) -> Array:
    """(directions, 2) azimuths and elevations. A pole stands once."""
    rings = int(90 / step)
    angles = []
    for elevation in step * np.arange(-rings, rings + 1):
        azimuth_step = step if abs(elevation) < 90 else 360
        angles += [(azimuth, elevation) for azimuth in np.arange(0, 360 - 1e-9, azimuth_step)]
    return np.array(angles)


def cartesian(positions: Array) -> Array:
    """To the front, the left and the top, from azimuths, elevations and distances."""
    azimuth, elevation = np.radians(positions[:, :2]).T
    ring = np.cos(elevation)
    return np.asarray(
        positions[:, 2:] * np.column_stack([np.cos(azimuth) * ring, np.sin(azimuth) * ring, np.sin(elevation)])
    )
