"""What every engine offers, and what they share."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

from dh2._arrays import Array, to_host
from dh2._plan.stages import GRANULE, Exchange, Panels, Plan, Products, Routes, Stage

MODES = ("normal", "transpose", "adjoint")
# Fewer vectors than this get the bits that each would get alone. More may be summed in another order.
MANY = 12


class Engine(Protocol):
    """Runs one Plan."""

    @property
    def device(self) -> str:
        """Such as "cpu" or "cuda:0"."""

    @property
    def nbytes(self) -> int:
        """All that it holds on its device between calls."""

    def apply(self, vectors: Any, mode: str) -> Any:
        """Multiply (k, columns) complex vectors, from the host or on the device, and answer there in complex128."""

    def plan(self) -> Plan:
        """With its arrays on the host."""


class Footprint(NamedTuple):
    """What is known of a Plan before it is built, from which an engine's size follows."""

    plan_bytes: int  # with its workspace
    itemsize: int  # of an entry there
    near_columns: int  # of all the near field's panels together
    near_range_bytes: int  # that the ranges of those take
    has_far_field: bool


Swap = Callable[[Routes, Array, Routes], Callable[[], Array]]
"""Begins to send rows to other ranks, and gives what waits for theirs.

An engine that has one leaves the scaling of its vectors to the caller, since all ranks must agree on it.
"""


class Courier:
    """Does the exchanges on a workspace. `put` takes the host's arrays to where that is."""

    def __init__(self, swap: Swap, put: Callable[[Array], Any] = lambda values: values) -> None:
        self._swap = swap
        self._put = put

    def __call__(self, stage: Exchange, work: Any) -> None:
        granules = work.reshape(len(work), -1, GRANULE).swapaxes(0, 1)
        if not stage.ends:
            parcels = to_host(granules[self._put(stage.sent.places)])
            self._wait = self._swap(stage.sent, parcels, stage.received)
            return
        arrived = self._put(self._wait())
        places = self._put(stage.received.places)
        for _, part in stage.received.parts():  # peer by peer, since two may send to one place
            granules[places[part]] += arrived[part]


def with_values(plan: Plan, move: Callable[[Any], Any]) -> Plan:
    """The Plan with its matrices moved. Stages and arrays that were shared stay so."""
    moved_values: dict[int, Any] = {}
    moved_stages: dict[int, Stage] = {}
    for stage in plan.normal + plan.transpose:
        if isinstance(stage, Products | Panels):
            if id(stage.values) not in moved_values:
                moved_values[id(stage.values)] = move(stage.values)
            moved_stages[id(stage)] = replace(stage, values=moved_values[id(stage.values)])
    normal = tuple(moved_stages.get(id(stage), stage) for stage in plan.normal)
    transpose = tuple(moved_stages.get(id(stage), stage) for stage in plan.transpose)
    return replace(plan, normal=normal, transpose=transpose)
