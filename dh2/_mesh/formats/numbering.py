"""The numbers that a file gives its nodes and elements."""

import functools

import numpy as np

from dh2._arrays import Array
from dh2._errors import InputError
from dh2._mesh.formats.content import rows_at


class Numbering:
    """From the numbers that a file gives its nodes, or its elements, to their order in it."""

    def __init__(self, numbers: Array, what: str = "node") -> None:
        self._what = what
        self._order = np.argsort(numbers, kind="stable")
        self._sorted = numbers[self._order]

    def find(self, numbers: Array) -> Array:
        """-1 for one that is not there; the last for one that stands twice."""
        if not len(self._sorted):
            return np.full(numbers.shape, -1)
        has_no_gaps = self._sorted[-1] - self._sorted[0] == len(self._sorted) - 1
        if has_no_gaps and not self.repeats.size:
            at = np.clip(numbers - self._sorted[0], 0, len(self._sorted) - 1)
        else:
            at = np.searchsorted(self._sorted, numbers, "right") - 1
        return np.where(self._sorted[at] == numbers, self._order[at], -1)

    def __call__(self, numbers: Array) -> Array:
        found = self.find(numbers)
        if (found < 0).any():
            raise InputError(
                f"it refers to the {self._what} {numbers[found < 0][0]}, which it does not define, "
                "so it is incomplete or truncated"
            )
        return found

    @functools.cached_property
    def repeats(self) -> Array:
        """(pairs, 2) of those that have one number."""
        return rows_at(self._order, np.flatnonzero(np.diff(self._sorted) == 0), (0, 1))


def numbered_nodes(numbers: Array, points: Array) -> Numbering:
    nodes = Numbering(numbers)
    clash = (points[nodes.repeats[:, 0]] != points[nodes.repeats[:, 1]]).any(axis=1)
    if clash.any():
        raise InputError(f"the node {numbers[nodes.repeats[clash][0, 0]]} is defined twice, in different places")
    return nodes
