"""What a study's outputs know of it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dh2._arrays import Array
from dh2._errors import InputError
from dh2._mesh.mesh import Mesh
from dh2._mesh.nearest import Nearest
from dh2.acoustics._entry import Model
from dh2.acoustics._model.sources import Source
from dh2.acoustics._study import tables

WHOLE = "system"  # in the names of files: all drivers together


@dataclass(frozen=True)
class Scene:
    model: Model
    sources: dict[str, Source]
    fan_angles: list[float]  # in degrees, of the last sources, if they are the plane waves of `incidence`
    reference: float  # the pressure at 0 dB

    @property
    def is_driven(self) -> bool:
        return self.model._setup.geometry.is_driven

    @property
    def cases(self) -> list[str]:
        """Their names."""
        if self.is_driven and not self.sources:
            return ["driven parts"]
        return list(self.sources)

    @property
    def fed_drivers(self) -> dict[int, str]:
        """Those with a motor, by their numbers: the stems of their files."""
        drivers = self.model.drivers
        stems = tables.file_names([WHOLE, *(name if re.search(r"\w", name) else "driver" for name in drivers)])[1:]
        return {number: stems[number] for number, driver in enumerate(drivers.values()) if driver.bl}

    def with_case(self, name: str, case: str, separator: str = " ") -> str:
        """A name for something that each case has, which says the case if there are several."""
        return f"{name}{separator}{case}" if len(self.cases) > 1 else name

    def check_sounds(self) -> None:
        if not self.cases:
            raise InputError(
                "Nothing makes a sound for its outputs: give the case `sources`, `drivers`, or a driven part."
            )


def check_coordinates(mesh: Mesh, name: str, point: Sequence[float]) -> None:
    if len(point) != mesh.dimension:
        raise InputError(f"{name} has {len(point)} coordinates, but the mesh has {mesh.dimension}.")


def on_surface(mesh: Mesh, points: list[list[float]]) -> Array:
    """The nearest point of the mesh to each."""
    return Nearest(mesh.vertices, mesh.elements, mesh.nodes)(np.array(points)).foot
