"""Which condition each side of each element has, and the conditions' values at a frequency."""

import difflib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dh2._arrays import Array, unit
from dh2._errors import InputError
from dh2._mesh.mesh import Mesh
from dh2._mesh.sides import BACK, FRONT
from dh2.acoustics._model.arguments import impedances_of, numbers_of
from dh2.acoustics._model.conditions import (
    Admittance,
    Condition,
    Hard,
    Impedance,
    Motion,
    Open,
    Pressure,
    Screen,
    Sides,
    Soft,
    Velocity,
)
from dh2.acoustics._model.drivers import Driver, Motor
from dh2.acoustics._model.fluids import Fill, Fluid

# The kinds of condition. A yielding part has a velocity and an impedance.
HARD, SOFT, PRESSURE, VELOCITY, IMPEDANCE, YIELDING, MOTION, SCREEN, OPEN, FLUID = range(10)
DRIVEN = (PRESSURE, VELOCITY, YIELDING, MOTION)
DIRICHLET = (SOFT, PRESSURE)
ADMITTING = (IMPEDANCE, YIELDING, SCREEN)
ABSORBING = (IMPEDANCE, SCREEN)
CONTINUOUS = (OPEN, FLUID)  # the pressure and the velocity go on across them
TRANSMITTING = (SCREEN, *CONTINUOUS)

_KINDS = {
    Hard: HARD,
    Soft: SOFT,
    Pressure: PRESSURE,
    Velocity: VELOCITY,
    Impedance: IMPEDANCE,
    Admittance: IMPEDANCE,
    Motion: MOTION,
    Screen: SCREEN,
    Open: OPEN,
    Fluid: FLUID,
}

_WHOLE = "the mesh"

REST, MOUTHS = 0, 1  # the groups that every model has
MEDIUM = 0  # among the fluids
NO_FLUID = NO_DRIVER = -1


class Groups(NamedTuple):
    """The sides that have one condition."""

    of_side: Array  # (elements, 2)
    member: Array  # of each element: its place in the part that gives its conditions

    # Of each group:
    kinds: Array
    names: list[str]  # as a message says them
    fluids: Array  # the number of the fluid that it encloses, or NO_FLUID
    directions: Array  # (groups, dimension) the unit vector of its motion, or 0
    drivers: Array  # the number of the one that moves it, or NO_DRIVER,
    shares: Array  # and its share of that one's motion

    fluid_names: list[str]  # for each fluid, what first gives it

    @property
    def of_element(self) -> Array:
        """A number that is equal for elements with the same conditions."""
        return np.asarray(self.of_side.min(axis=1))

    @property
    def driver_count(self) -> int:
        return int(self.drivers.max()) + 1

    def having(self, *kinds: int) -> Array:
        """(elements, 2): which sides."""
        return np.isin(self.kinds, kinds)[self.of_side]

    def name_at(self, element: int, side: int = FRONT) -> str:
        return self.names[int(self.of_side[element, side])]

    def carried(self, parents: Array) -> "Groups":
        """To pieces of the elements. One with the parent -1 closes the mouth of a recess."""
        of_side = np.where(parents[:, None] < 0, MOUTHS, self.of_side[parents])
        return self._replace(of_side=of_side, member=self.member[parents])


@dataclass(frozen=True)
class Values:
    """At one frequency: plain numbers, which can go to another process."""

    frequency: float
    given: dict[str, dict[int, Array]]  # "velocity", "admittance" and "pressure", by group: one, or one a member
    fluids: list[tuple[complex, complex]]  # the wave number and the density of each
    uneven: frozenset[int]  # the groups whose velocity or admittance changes from element to element
    motors: list[Motor]

    def on_sides(self, quantity: str, groups: Groups) -> Array:
        """(elements, 2), and 0 where it is not given."""
        by_group = self.given[quantity]
        single = np.zeros(len(groups.kinds), complex)
        for group, value in by_group.items():
            single[group] = 0 if value.ndim else value
        values: Array = single[groups.of_side]
        for group, value in by_group.items():
            if value.ndim:
                element, side = np.nonzero(groups.of_side == group)
                values[element, side] = value[groups.member[element]]
        return values


class _Part(NamedTuple):
    """Elements, and the condition that the user gave them."""

    name: str
    members: Array
    condition: Condition
    driver: int = NO_DRIVER  # that moves it, with the condition's velocity as its share

    @property
    def kind(self) -> int:
        if isinstance(self.condition, Velocity) and self.condition.impedance is not None:
            return YIELDING
        return next(kind for kind_of, kind in _KINDS.items() if isinstance(self.condition, kind_of))

    def by_side(self) -> list["_Part"]:
        """Itself; or its front and its back, if those have conditions of their own."""
        if not isinstance(self.condition, Condition):
            raise InputError(
                f"The condition of {self.name} must be Hard(), Soft(), Pressure(p), Velocity(v), Impedance(z), a Fluid "
                f"or another of dh2.acoustics, not {self.condition!r:.60}."
            )
        if not isinstance(self.condition, Sides):
            return [self]
        return [_Part(f"the {side} of {self.name}", self.members, own) for side, own in vars(self.condition).items()]

    def check(self, dimension: int) -> None:
        if isinstance(self.condition, Motion):
            if (count := np.size(self.condition.direction)) != dimension:
                raise InputError(f"The motion of {self.name} has {count} coordinates, but the mesh has {dimension}.")
            return
        for value in vars(self.condition).values():
            if np.ndim(value) == 1:
                self._check_length(f"The condition of {self.name}", len(value))

    def values_at(self, frequency: float) -> dict[str, Array]:
        """Those of "velocity", "admittance" and "pressure" that it gives: one number each, or one an element."""
        given: dict[str, Any] = {}
        match self.condition:
            case Pressure(p):
                given = {"pressure": p}
            case Velocity(v, None) | Motion(_, v):
                given = {"velocity": v}
            case Velocity(v, z):
                given = {"velocity": v, "impedance": z}
            case Impedance(z) | Screen(z):
                given = {"impedance": z}
            case Admittance(y):
                given = {"admittance": y}

        values = {}
        for quantity, value in given.items():
            label = f"At {frequency:g} Hz, the {quantity} of {self.name}"
            checked = impedances_of if quantity == "impedance" else numbers_of
            values[quantity] = checked(value(frequency) if callable(value) else value, label)
            if values[quantity].ndim:
                self._check_length(label, len(values[quantity]))
        if "impedance" in values:
            values["admittance"] = _inverse(values.pop("impedance"))
        return values

    def _check_length(self, label: str, length: int) -> None:
        if length != len(self.members):
            raise InputError(f"{label} has {length} values, but that has {len(self.members)} elements.")


class Boundary:
    """The user's conditions and fluids. Parts are entered from the largest, so that one within another overrides that.

    Attributes
    ----------
    groups
    fluids : the distinct ones, of which the medium is the first
    """

    def __init__(
        self, mesh: Mesh, given: Any, medium: Fluid, fills: Sequence[Fill], drivers: Mapping[str, Driver]
    ) -> None:
        self._drivers = drivers
        everything = np.arange(len(mesh.elements))
        self._groups = [
            _Part("the rest of the mesh", everything, Hard()),
            _Part("a recess's mouth", everything, Open()),
        ]
        of_side = np.full((len(everything), 2), REST)
        member = everything.copy()

        parts = sorted(_parts_of(mesh, given) + _cones_of(mesh, drivers), key=lambda part: -len(part.members))
        owner = np.full(len(everything), -1)
        for number, part in enumerate(parts):
            sides = part.by_side()
            for each in sides:
                each.check(mesh.dimension)
            for below in np.unique(owner[part.members]).tolist():
                if below >= 0:
                    _check_overlap(part, parts[below])
            owner[part.members] = number
            of_side[part.members, FRONT] = len(self._groups)
            self._groups += sides
            of_side[part.members, BACK] = len(self._groups) - 1
            member[part.members] = np.arange(len(part.members))

        named = [("the medium", medium)]
        named += [(each.name, each.condition) for each in self._groups if isinstance(each.condition, Fluid)]
        named += [(f"fill number {number}", each.fluid) for number, each in enumerate(fills)]
        self.fluids: list[Fluid] = []
        fluid_names = []
        for name, fluid in named:
            if fluid not in self.fluids:
                self.fluids.append(fluid)
                fluid_names.append(name)

        kinds = np.array([each.kind for each in self._groups])
        names = [each.name for each in self._groups]
        enclosed = np.array([self._fluid_within(each) for each in self._groups])
        directions = np.array([_direction_of(each, mesh.dimension) for each in self._groups])
        moved_by = np.array([each.driver for each in self._groups])
        shares = np.array([_share_of(each) for each in self._groups])
        self.groups = Groups(of_side, member, kinds, names, enclosed, directions, moved_by, shares, fluid_names)

    def _fluid_within(self, group: _Part) -> int:
        return self.fluids.index(group.condition) if isinstance(group.condition, Fluid) else NO_FLUID

    def at(self, frequency: float) -> Values:
        given: dict[str, dict[int, Array]] = {"velocity": {}, "admittance": {}, "pressure": {}}
        uneven = set()
        for group, part in enumerate(self._groups):
            for quantity, value in part.values_at(frequency).items():
                if part.driver == NO_DRIVER:
                    given[quantity][group] = value
                if part.kind == MOTION or (value.ndim and quantity != "pressure"):
                    uneven.add(group)
        motors = [driver._at(frequency, name) for name, driver in self._drivers.items()]
        return Values(frequency, given, [fluid._at(frequency) for fluid in self.fluids], frozenset(uneven), motors)


def _parts_of(mesh: Mesh, given: Any) -> list[_Part]:
    if not isinstance(given, Mapping):
        return [_Part(_WHOLE, np.arange(len(mesh.elements)), given)]
    named = [(_name_in(mesh, name), condition) for name, condition in given.items()]
    return [_Part(f"the part {name!r}", mesh.parts[name], condition) for name, condition in named]


def _cones_of(mesh: Mesh, drivers: Mapping[str, Driver]) -> list[_Part]:
    parts = []
    for number, (name, driver) in enumerate(drivers.items()):
        assert isinstance(driver.parts, Mapping)
        for part, share in driver.parts.items():
            members = mesh.parts[_name_in(mesh, part)]
            parts.append(
                _Part(f"the part {part!r} of the driver {name!r}", members, Motion(driver.direction, share), number)
            )
    return parts


def _check_overlap(part: _Part, below: _Part) -> None:
    shared = int(np.isin(part.members, below.members).sum())
    is_within = shared == len(part.members) < len(below.members)
    is_within |= below.name == _WHOLE
    if not is_within and not (part.driver == below.driver and _same(part.condition, below.condition)):
        raise InputError(
            f"The conditions of {below.name} and {part.name} differ, but they overlap in {shared} elements. "
            "Only a part that lies wholly within a larger one may have a condition of its own."
        )


def _direction_of(group: _Part, dimension: int) -> Array:
    return unit(np.array(group.condition.direction)) if isinstance(group.condition, Motion) else np.zeros(dimension)


def _share_of(group: _Part) -> Any:
    return group.condition.velocity if group.driver != NO_DRIVER and isinstance(group.condition, Motion) else 0.0


def _inverse(impedance: Array) -> Array:
    """An infinite impedance is a hard wall."""
    return np.asarray(np.divide(1, impedance, out=np.zeros_like(impedance), where=np.isfinite(impedance)))


def _same(a: Condition, b: Condition) -> bool:
    """Values that are given element by element never are."""
    if isinstance(a, Sides) and isinstance(b, Sides):
        return _same(a.front, b.front) and _same(a.back, b.back)
    are_single = isinstance(a, Motion) or all(np.ndim(value) == 0 for value in [*vars(a).values(), *vars(b).values()])
    return are_single and a == b


def _name_in(mesh: Mesh, given: Any) -> str:
    name = str(given)
    if name not in mesh.parts:
        like = {each.casefold(): each for each in mesh.parts}
        guess = "".join(f" Is it {like[each]!r}?" for each in difflib.get_close_matches(name.casefold(), like, 1))
        raise InputError(f"The mesh has no part {name!r:.60}. {mesh.parts.listing()}.{guess}")
    return name
