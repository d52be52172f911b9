"""The processes that share a piece of work: one by itself, or the ranks of an MPI communicator (`mpi.py`)."""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeVar

import numpy as np

from dh2._arrays import Array
from dh2._native.threads import parallel_map

Item = TypeVar("Item")
Result = TypeVar("Result")


class Ranks(Protocol):
    """All its methods but `device` are collective: every rank must call them, in the same order.

    A `name` says which step that is, for the message if they do not. An error on one rank is raised on all.
    """

    @property
    def rank(self) -> int:
        """This one's number, from 0."""

    @property
    def count(self) -> int: ...

    @property
    def on_host(self) -> int:
        """How many share this one's host."""

    def device(self, asked: str) -> str:
        """The name of this rank's own device, among those that were asked for."""

    def together(self, name: str) -> contextlib.AbstractContextManager[None]:
        """A block in which an error on one rank is told to the others at their next step."""

    def gathered(self, name: str, make: Callable[[], Result]) -> list[Result]:
        """What each rank makes."""

    def first(self, name: str, make: Callable[[], Result]) -> Result:
        """What rank 0 alone makes."""

    def summed(self, values: Any) -> Array:
        """In the order of the ranks, so that the bits never vary."""

    def largest(self, values: Any) -> Array: ...

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """Share out the items, and give all results to all."""


class OneRank:
    """The `Ranks` of a process that works by itself."""

    rank = 0
    count = 1
    on_host = 1

    def device(self, asked: str) -> str:
        return asked

    def together(self, name: str) -> contextlib.AbstractContextManager[None]:
        return contextlib.nullcontext()

    def gathered(self, name: str, make: Callable[[], Result]) -> list[Result]:
        return [make()]

    def first(self, name: str, make: Callable[[], Result]) -> Result:
        return make()

    def summed(self, values: Any) -> Array:
        return np.asarray(values)

    def largest(self, values: Any) -> Array:
        return np.asarray(values)

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        return parallel_map(function, items)


ONE_RANK = OneRank()
