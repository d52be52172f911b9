"""Which fluid each region has. One that gets none is solid."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, groups, unique_rows
from dh2._errors import InputError
from dh2._mesh.sides import FRONT
from dh2._mesh.spaces import OUTSIDE
from dh2._mesh.tables import place_of
from dh2._mesh.topology import components
from dh2.acoustics._model.boundary import FLUID, MEDIUM, NO_FLUID, OPEN, SCREEN, Groups
from dh2.acoustics._model.regions import WALL, Regions

SOLID = -1  # in place of a fluid, or of a domain


class Filled(NamedTuple):
    fluids: Array  # of each region, or SOLID
    notes: list[str]


def filled(regions: Regions, conditions: Groups, fills: Sequence[tuple[Array, int]], interior: bool) -> Filled:
    """`fills` are points, each with the number of its fluid."""
    filling = _Filling(regions, conditions, interior)
    for point, fluid in fills:
        filling.fill(point, fluid)
    filling.fill_bodies()
    if interior:
        filling.fill_rooms()
    filling.spread()
    filling.check_bodies_are_in_fluid()
    return Filled(filling.fluids, filling.notes)


def carried(fluids: Array, old: Regions, new: Regions, parents: Array) -> Array:
    """To the regions of a mesh whose elements are pieces of the old one's."""
    by_twins = np.full(len(new.volumes), SOLID)
    by_twins[new.twins[new.of_side[: new.count]]] = fluids[old.of_side[parents]]
    by_twins[new.twins[OUTSIDE]] = fluids[OUTSIDE]
    return np.asarray(by_twins[new.twins])


class _Filling:
    def __init__(self, regions: Regions, conditions: Groups, interior: bool) -> None:
        self._regions = regions
        self._conditions = conditions
        self._interior = interior
        self._group = conditions.of_side[regions.parent, FRONT]
        self._kind = conditions.kinds[self._group]
        self._encloses = np.where(regions.lying == 0, conditions.fluids[self._group], NO_FLUID)
        self.fluids = np.full(len(regions.volumes), SOLID)
        self.fluids[OUTSIDE] = SOLID if interior else MEDIUM
        self.notes: list[str] = []

    def _give(self, region: int, fluid: int) -> None:
        """To its images too."""
        regions = self._regions
        if self.fluids[region] not in (SOLID, fluid):
            names = self._conditions.fluid_names
            raise InputError(
                f"The space near {self._place_of(region)} has two fluids: those of {names[self.fluids[region]]} and of "
                f"{names[fluid]}. Part them with an `open` surface, or close the leak between them."
            )
        self.fluids[regions.twins == regions.twins[region]] = fluid

    def _place_of(self, region: int) -> str:
        return self._regions.place_of(int((self._regions.of_side == region).any(axis=1).argmax()))

    def _name_at(self, element: int) -> str:
        return self._conditions.names[int(self._group[element])]

    def fill(self, point: Array, fluid: int) -> None:
        regions = self._regions
        name = f"The fill at {place_of(point)}"
        if len(point) != regions.mesh.dimension:
            raise InputError(f"{name} has {len(point)} coordinates, but the mesh has {regions.mesh.dimension}.")
        region = regions.holding(point)
        if region is None:
            raise InputError(f"{name} lies on a surface. Move it into the space that it is to fill.")
        if region != OUTSIDE:
            self._give(region, fluid)
            return

        places = regions.nodes.reshape(-1, len(point))
        if not ((point > places.min(axis=0)) & (point < places.max(axis=0))).all():
            raise InputError(f"{name} lies outside the mesh, in no enclosed space. Check its units.")
        opening = regions.opening()
        found = f"{name} lies in a space that is open to the outside" + (opening and f": the mesh is open{opening}")
        if fluid != self.fluids[OUTSIDE]:
            raise InputError(f"{found}. Close it, if need be with an `open` surface.")
        self.notes.append(f"{found}. If it is meant to be sealed, it leaks.")

    def fill_bodies(self) -> None:
        """A surface whose condition is a fluid encloses that: on the side that lies deeper."""
        regions = self._regions
        elements = np.flatnonzero(self._encloses != NO_FLUID)
        if not len(elements):
            return
        self._check_bodies_are_closed(elements)
        sides = regions.of_side[elements]
        by_depth = np.take_along_axis(sides, np.lexsort((sides, regions.depth[sides])), axis=1)
        faces = np.column_stack([regions.depth[by_depth[:, 0]], by_depth, self._encloses[elements]])
        faces, face_of = unique_rows(faces)

        is_level = regions.depth[faces[:, 1]] == regions.depth[faces[:, 2]]
        for _, outer, inner, fluid in faces[~is_level].tolist():
            is_its_far_face = self.fluids[outer] == fluid and outer != regions.around[inner]
            if not is_its_far_face:
                self._give(inner, fluid)
        for fluid, at in groups(np.where(is_level, faces[:, 3], NO_FLUID)):
            if fluid != NO_FLUID:
                self._fill_between(faces[at, 1:3], fluid, int(elements[face_of == at[0]][0]))

    def _fill_between(self, pairs: Array, fluid: int, element: int) -> None:
        """Of faces between regions that lie equally deep: what lies between two of them, as a plug in a duct does."""
        twins = self._regions.twins
        pairs = pairs[(self.fluids[pairs] != fluid).all(axis=1)]
        faces = unique_rows(np.sort(twins[pairs], axis=1))[0]
        is_between = np.bincount(faces.ravel(), minlength=len(twins))[twins] > 1
        if (is_between[pairs].sum(axis=1) != 1).any():
            raise InputError(
                f"It is not clear which side of {self._name_at(element)} has its fluid, near "
                f"{self._regions.place_of(element)}. Make that surface `open`, and give the space a `fill`."
            )
        for region in np.unique(pairs[is_between[pairs]]).tolist():
            self._give(region, fluid)

    def _check_bodies_are_closed(self, elements: Array) -> None:
        regions = self._regions
        is_open = regions.of_side[elements, 0] == regions.of_side[elements, 1]
        if is_open.any():
            raise InputError(
                f"The condition of {self._name_at(elements[is_open.argmax()])} is a fluid, and needs a closed surface, "
                f"but this one is open{regions.opening()}. Close it; or if it is a half or a quarter, give the model "
                "its mirrors."
            )
        of_shell = np.full(regions.shell.max() + 1, -1)
        of_shell[regions.shell[elements]] = elements
        standing = np.flatnonzero((regions.lying == 0) & (of_shell[regions.shell] >= 0))
        unlike = standing[self._encloses[standing] != self._encloses[of_shell[regions.shell[standing]]]]
        if len(unlike):
            raise InputError(
                f"A fluid must fill a whole closed body, but {self._name_at(of_shell[regions.shell[unlike[0]]])} "
                f"covers only some of one: near {regions.place_of(unlike[0])} it has another condition. For a "
                "window in a shell, make that `open`, and give the inside a `fill`."
            )

    def fill_rooms(self) -> None:
        regions = self._regions
        is_room = (regions.depth == 1) & (regions.recess == 0)
        if not is_room.any():
            raise InputError(f"An interior model needs a closed surface, but this one is open{regions.opening()}.")
        walls = np.flatnonzero((regions.of_side == OUTSIDE).any(axis=1) & (self._encloses != NO_FLUID))
        if len(walls) and (self.fluids[is_room] != SOLID).all():
            raise InputError(
                f"The fluid of {self._name_at(walls[0])} would fill the room itself. Give it as the model's medium."
            )
        self.fluids[is_room & (self.fluids == SOLID)] = MEDIUM

    def spread(self) -> None:
        """A space that sound enters has the fluid round its body, and a recess has that before its mouth."""
        regions = self._regions
        passing = np.flatnonzero(np.isin(self._kind, (OPEN, SCREEN)) | (self._kind == FLUID) & (regions.lying > 0))
        is_mouth = regions.lying[passing] > 0
        passages = unique_rows(np.column_stack([regions.of_side[passing], is_mouth]))[0]
        ways = np.concatenate([passages, passages[:, [1, 0, 2]]])  # from a region, to a region, and whether a mouth
        ways = ways[~np.isin(ways[:, 1], (OUTSIDE, WALL))]
        ways = ways[np.lexsort((-ways[:, 2], regions.depth[ways[:, 0]]))]
        joined = components(len(self.fluids), passages[:, :2])

        while len(open_ways := ways[(self.fluids[ways[:, 0]] != SOLID) & (self.fluids[ways[:, 1]] == SOLID)]):
            source, region, through_mouth = open_ways[0].tolist()
            fluid = int(self.fluids[source] if through_mouth else max(self.fluids[regions.around[region]], MEDIUM))
            if fluid not in self.fluids[joined == joined[region]]:
                self.notes.append(
                    f"The space near {self._place_of(region)} is sealed and has no `fill`, but sound enters it. It is "
                    f"given the fluid of {self._conditions.fluid_names[fluid]}."
                )
            self._give(region, fluid)

    def check_bodies_are_in_fluid(self) -> None:
        regions = self._regions
        is_solid = (self.fluids[regions.of_side] == SOLID) & ~np.isin(regions.of_side, (OUTSIDE, WALL))
        elements = np.flatnonzero((self._encloses != NO_FLUID) & is_solid.any(axis=1))
        if len(elements):
            raise InputError(
                f"No fluid touches one side of {self._name_at(elements[0])}, near {regions.place_of(elements[0])}. "
                "Give that space a `fill`; or if it is solid, make the surface between them hard."
            )
