"""A model's regions, as its user reads them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dh2._arrays import Array, groups, unique_rows
from dh2._mesh.mesh import Mesh
from dh2._mesh.spaces import OUTSIDE
from dh2.acoustics._model.boundary import Boundary
from dh2.acoustics._model.filling import SOLID
from dh2.acoustics._model.fluids import AIR, Fluid
from dh2.acoustics._model.joining import joined
from dh2.acoustics._model.mirrors import Mirror, Mirrors, checked_planes
from dh2.acoustics._model.regions import WALL, Regions


@dataclass(frozen=True)
class Region:
    """A connected space with one fluid, as `Model.regions` lists it.

    Attributes
    ----------
    fluid : Fluid
    volume : float
        In cubic metres, or in 2D square metres, and without its mirror images. Outside it is infinite.
    parts : tuple of str
        The names of the mesh's parts that it touches.

    Examples
    --------
    >>> outside, inside = ac.Model(dh2.shapes.cube(1), ac.WATER).regions
    >>> inside.fluid == ac.WATER, round(inside.volume, 9), outside.volume
    (True, 8.0, inf)
    """

    fluid: Fluid
    volume: float
    parts: tuple[str, ...]


@dataclass(frozen=True)
class Space:
    """A region, which may be solid."""

    region: int
    volume: float
    parts: tuple[str, ...]


def spaces_of(regions: Regions) -> list[Space]:
    """One for each region with its images, from the largest on."""
    parts = regions.mesh.parts
    names = list(parts)
    part = np.repeat(np.arange(len(parts)), 2 * np.diff(parts.starts))
    touching = unique_rows(np.column_stack([regions.twins[regions.of_side[parts.members]].ravel(), part]))[0]
    parts_of = {twins: touching[at, 1].tolist() for twins, at in groups(touching[:, 0])} if len(touching) else {}

    spaces = []
    for twins, members in groups(regions.twins):
        if WALL not in members:
            images = len(regions.mirrors.images_behind(int(regions.recess[members[0]])))
            volume = float(regions.volumes[members].sum()) / images
            spaces.append(Space(int(members[0]), volume, tuple(names[each] for each in parts_of.get(twins, ()))))
    return sorted(spaces, key=lambda space: (space.region != OUTSIDE, -space.volume))


def regions_of(regions: Regions, numbers: Array, fluids: Sequence[Fluid]) -> tuple[Region, ...]:
    """`numbers` has each region's among the fluids."""
    spaces = [space for space in spaces_of(regions) if numbers[space.region] != SOLID]
    return tuple(Region(fluids[numbers[space.region]], space.volume, space.parts) for space in spaces)


def rows_of(regions: Regions, fluids: Sequence[str]) -> list[dict[str, Any]]:
    """For JSON, in which the outside has no volume. `fluids` has the name of each region's."""
    return [
        {
            "fluid": fluids[space.region],
            "volume": space.volume if space.region != OUTSIDE else None,
            "parts": list(space.parts),
        }
        for space in spaces_of(regions)
    ]


def rows_of_mesh(mesh: Mesh, mirrors: Sequence[Mirror]) -> tuple[list[dict[str, Any]], list[str]]:
    """The same for a mesh that has no conditions as yet, once it is joined as a model would; and what was joined."""
    planes = checked_planes(mirrors, mesh.dimension)
    whole = joined(mesh, Boundary(mesh, {}, AIR, (), {}).groups, planes)
    regions = Regions(whole.mesh, Mirrors(planes, whole.mesh))
    return rows_of(regions, ["outside", *["enclosed"] * (len(regions.volumes) - 1)]), whole.notes
