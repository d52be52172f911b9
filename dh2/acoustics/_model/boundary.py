"""Which condition each element has, and the conditions' values at a frequency."""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._errors import InputError
from dh2._mesh.mesh import Mesh
from dh2.acoustics._model.conditions import (
    Condition,
    Fluid,
    Hard,
    Impedance,
    Pressure,
    Soft,
    Velocity,
    impedances_of,
    numbers_of,
)

# The kinds of condition. A yielding part has a velocity and an impedance.
HARD, SOFT, PRESSURE, VELOCITY, IMPEDANCE, YIELDING, FLUID = range(7)
DRIVEN = (PRESSURE, VELOCITY, YIELDING)
DIRICHLET = (SOFT, PRESSURE)
ADMITTING = (IMPEDANCE, YIELDING)

_KINDS = {Hard: HARD, Soft: SOFT, Pressure: PRESSURE, Velocity: VELOCITY, Impedance: IMPEDANCE, Fluid: FLUID}


class Groups(NamedTuple):
    """The elements that have one condition. Group 0 is the hard rest."""

    of_element: Array
    kinds: Array  # of each group
    names: list[str]  # as a message says them

    def having(self, *kinds: int) -> Array:
        """Which elements."""
        return np.isin(self.kinds, kinds)[self.of_element]

    def name_at(self, element: int) -> str:
        return self.names[int(self.of_element[element])]

    def carried(self, parents: Array) -> "Groups":
        """To pieces of the elements."""
        return self._replace(of_element=self.of_element[parents])


@dataclass(frozen=True)
class Values:
    """At one frequency: plain numbers, which can go to another process."""

    frequency: float
    velocity: Array  # (elements,)
    admittance: Array
    pressure: Array
    fluids: dict[int, tuple[complex, complex]]  # the wave number and the density, by group; at 0, the medium's
    uneven: frozenset[int]  # the groups whose velocity or impedance is given element by element

    def carried(self, parents: Array) -> "Values":
        """To pieces of the elements."""
        return replace(
            self, velocity=self.velocity[parents], admittance=self.admittance[parents], pressure=self.pressure[parents]
        )


class _Part(NamedTuple):
    """Elements, and the condition that the user gave them."""

    name: str
    members: Array
    condition: Condition

    @property
    def kind(self) -> int:
        if isinstance(self.condition, Velocity) and self.condition.impedance is not None:
            return YIELDING
        return next(kind for kind_of, kind in _KINDS.items() if isinstance(self.condition, kind_of))

    def check(self) -> None:
        if not isinstance(self.condition, Condition):
            raise InputError(
                f"The condition of {self.name} must be Hard(), Soft(), Pressure(p), Velocity(v), Impedance(z) or a "
                f"Fluid, not {self.condition!r:.60}."
            )
        for value in vars(self.condition).values():
            if np.ndim(value) == 1:
                self._check_length(f"The condition of {self.name}", len(value))

    def values_at(self, frequency: float) -> dict[str, Array]:
        """Those of "velocity", "impedance" and "pressure" that it gives: one number each, or one an element."""
        given: dict[str, Any] = {}
        match self.condition:
            case Pressure(p):
                given = {"pressure": p}
            case Velocity(v, None):
                given = {"velocity": v}
            case Velocity(v, z):
                given = {"velocity": v, "impedance": z}
            case Impedance(z):
                given = {"impedance": z}

        values = {}
        for quantity, value in given.items():
            label = f"At {frequency:g} Hz, the {quantity} of {self.name}"
            checked = impedances_of if quantity == "impedance" else numbers_of
            values[quantity] = checked(value(frequency) if callable(value) else value, label)
            if values[quantity].ndim:
                self._check_length(label, len(values[quantity]))
        return values

    def _check_length(self, label: str, length: int) -> None:
        if length != len(self.members):
            raise InputError(f"{label} has {length} values, but that has {len(self.members)} elements.")


class Boundary:
    """The user's conditions. Each part is a group, the largest first, so that one within another overrides that."""

    def __init__(self, mesh: Mesh, given: Any, medium: Fluid) -> None:
        self._medium = medium
        self._parts = _parts_of(mesh, given)

        of_element = np.zeros(len(mesh.elements), np.int64)
        for group, part in enumerate(self._parts[1:], 1):
            part.check()
            self._check_overlap(part, np.unique(of_element[part.members]))
            of_element[part.members] = self._first_with_its_fluid(part) if part.kind == FLUID else group
        self.groups = Groups(
            of_element, np.array([each.kind for each in self._parts]), [each.name for each in self._parts]
        )

    def _first_with_its_fluid(self, part: _Part) -> int:
        """Parts that name one fluid are one group, since together they may enclose it."""
        return next(group for group, each in enumerate(self._parts) if each.condition == part.condition)

    def _check_overlap(self, part: _Part, groups_below: Array) -> None:
        for group in groups_below[groups_below > 0].tolist():
            other = self._parts[group]
            shared = int(np.isin(part.members, other.members).sum())
            is_within = shared == len(part.members) < len(other.members)
            if shared and not is_within and not _same(part.condition, other.condition):
                raise InputError(
                    f"The conditions of {other.name} and {part.name} differ, but they overlap in {shared} elements. "
                    "Only a part that lies wholly within a larger one may have a condition of its own."
                )

    def at(self, frequency: float) -> Values:
        velocity, admittance, pressure = np.zeros((3, len(self.groups.of_element)), complex)
        fluids = {0: self._medium._at(frequency)}
        uneven = set()
        for group, part in enumerate(self._parts):
            if isinstance(part.condition, Fluid):
                fluids[group] = part.condition._at(frequency)
            values = part.values_at(frequency)
            velocity[part.members] = values.get("velocity", 0)
            admittance[part.members] = _inverse(values["impedance"]) if "impedance" in values else 0
            pressure[part.members] = values.get("pressure", 0)
            if any(value.ndim for quantity, value in values.items() if quantity != "pressure"):
                uneven.add(group)
        return Values(frequency, velocity, admittance, pressure, fluids, frozenset(uneven))


def _parts_of(mesh: Mesh, given: Any) -> list[_Part]:
    everything = np.arange(len(mesh.elements))
    if isinstance(given, Mapping):
        named = [(_name_in(mesh, name), condition) for name, condition in given.items()]
        parts = [_Part(f"the part {name!r}", mesh.parts[name], condition) for name, condition in named]
    else:
        parts = [_Part("the mesh", everything, given)]
    parts.sort(key=lambda part: -len(part.members))
    return [_Part("the rest of the mesh", everything, Hard()), *parts]


def _inverse(impedance: Array) -> Array:
    """An infinite impedance is a hard wall."""
    return np.asarray(np.divide(1, impedance, out=np.zeros_like(impedance), where=np.isfinite(impedance)))


def _same(a: Condition, b: Condition) -> bool:
    pairs = zip(vars(a).values(), vars(b).values(), strict=False)
    return type(a) is type(b) and all(np.ndim(x) == np.ndim(y) == 0 and x == y for x, y in pairs)


def _name_in(mesh: Mesh, given: Any) -> str:
    name = str(given)
    if name not in mesh.parts:
        like = {each.casefold(): each for each in mesh.parts}
        guess = "".join(f" Is it {like[each]!r}?" for each in difflib.get_close_matches(name.casefold(), like, 1))
        raise InputError(f"The mesh has no part {name!r:.60}. {mesh.parts.listing()}.{guess}")
    return name
