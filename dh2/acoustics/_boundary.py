"""Which condition each element has, and the conditions' values at a frequency."""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._errors import InputError
from dh2._mesh.mesh import Mesh
from dh2.acoustics._conditions import (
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

HARD, SOFT, PRESSURE, VELOCITY, IMPEDANCE, YIELDING, FLUID = range(7)  # a yielding part has a velocity and an impedance
_KINDS = {Hard: HARD, Soft: SOFT, Pressure: PRESSURE, Velocity: VELOCITY, Impedance: IMPEDANCE, Fluid: FLUID}
DRIVEN, DIRICHLET, ADMITTING = (PRESSURE, VELOCITY, YIELDING), (SOFT, PRESSURE), (IMPEDANCE, YIELDING)


class Groups(NamedTuple):
    """The elements that have one condition. Group 0 is the hard rest."""

    of_element: Array
    kinds: Array  # of each group
    names: list[str]  # as a message says them

    def having(self, *kinds: int) -> Array:
        """Which elements."""
        return np.isin(self.kinds, kinds)[self.of_element]


@dataclass(frozen=True)
class Values:
    """At one frequency: plain numbers, which can go to another process."""

    frequency: float
    velocity: Array  # (elements,)
    admittance: Array
    pressure: Array
    fluids: dict[int, tuple[complex, complex]]  # the wave number and the density, by group; at 0, the medium's
    uneven: frozenset[int]  # the groups whose velocity or impedance is given element by element


class Boundary:
    def __init__(self, mesh: Mesh, given: Any, medium: Fluid) -> None:
        count = len(mesh.elements)
        if isinstance(given, Mapping):
            parts = [(_name_in(mesh, name), condition) for name, condition in given.items()]
            listed = [(f"the part {name!r}", mesh.parts[name], condition) for name, condition in parts]
        else:
            listed = [("the mesh", np.arange(count), given)]
        self._listed = [("the rest of the mesh", np.arange(count), Hard()), *sorted(listed, key=lambda a: -len(a[1]))]
        self._medium, of_element, kinds = medium, np.zeros(count, np.int64), [HARD]
        for group, (name, members, condition) in enumerate(self._listed[1:], 1):
            if not isinstance(condition, Condition):
                raise InputError(
                    f"The condition of {name} must be Hard(), Soft(), Pressure(p), Velocity(v), Impedance(z) or a "
                    f"Fluid, not {condition!r:.60}."
                )
            self._check_overlap(group, np.unique(of_element[members]))
            yielding = isinstance(condition, Velocity) and condition.impedance is not None
            kinds.append(YIELDING if yielding else next(b for a, b in _KINDS.items() if isinstance(condition, a)))
            same = [n for n, each in enumerate(self._listed[:group]) if kinds[-1] == FLUID and each[2] == condition]
            of_element[members] = same[0] if same else group
            self._check_lengths(name, len(members), condition)
        self.groups = Groups(of_element, np.array(kinds), [name for name, _, _ in self._listed])

    def _check_overlap(self, group: int, below: Array) -> None:
        """A part that lies within another takes its own condition."""
        name, members, condition = self._listed[group]
        for other, around, theirs in (self._listed[each] for each in below[below > 0].tolist()):
            shared = int(np.isin(members, around).sum())
            within = shared == len(members) < len(around)
            if shared and not within and not _same(condition, theirs):
                raise InputError(
                    f"The conditions of {other} and {name} differ, but they overlap in {shared} elements. "
                    "Only a part that lies wholly within a larger one may have a condition of its own."
                )

    @staticmethod
    def _check_lengths(name: str, count: int, condition: Condition) -> None:
        for value in vars(condition).values():
            if np.ndim(value) == 1 and len(value) != count:
                raise InputError(f"The condition of {name} has {len(value)} values, but that has {count} elements.")

    def at(self, frequency: float) -> Values:
        tables, uneven = np.zeros((3, len(self.groups.of_element)), complex), set()
        fluids = {0: self._medium._at(frequency)}
        for group, (name, members, condition) in enumerate(self._listed):
            given: dict[int, Any] = {}
            match condition:
                case Fluid():
                    fluids[group] = condition._at(frequency)
                case Pressure(p):
                    given = {2: p}
                case Velocity(v, z):
                    given = {0: v} if z is None else {0: v, 1: z}
                case Impedance(z):
                    given = {1: z}
            tables[:, members] = 0
            for row, value in given.items():
                label = f"At {frequency:g} Hz, the {('velocity', 'impedance', 'pressure')[row]} of {name}"
                array = (impedances_of if row == 1 else numbers_of)(
                    value(frequency) if callable(value) else value, label
                )
                if array.ndim and len(array) != len(members):
                    raise InputError(f"{label} has {len(array)} values, but that has {len(members)} elements.")
                finite = np.isfinite(array)
                tables[row, members] = finite / np.where(finite, array, 1) if row == 1 else array
                uneven |= {group} if array.ndim and row < 2 else set()
        return Values(frequency, tables[0], tables[1], tables[2], fluids, frozenset(uneven))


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
