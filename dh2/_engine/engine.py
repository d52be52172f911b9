"""What every engine offers."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol, TypeVar

from dh2._arrays import Array
from dh2._native.cards import Card
from dh2._plan.stages import GRANULE, Exchange, Panels, Plan, Products, Routes, Stage

Result = TypeVar("Result")

MODES = ("normal", "transpose", "adjoint")
# Fewer vectors than this get the bits that each would get alone. More may be summed in another order.
MANY = 12


Swap = Callable[[Routes, Array, Routes], Callable[[], Array]]
"""Begins to send rows to other ranks, and gives what waits for theirs. An engine that has one leaves the scaling of its
vectors to the caller, since all ranks must agree on it."""


class Courier:
    """Does the exchanges on a workspace of the host or of a card."""

    def __init__(self, swap: Swap, put: Callable[[Array], Any] = lambda values: values) -> None:
        self._swap, self._put = swap, put

    def __call__(self, stage: Exchange, work: Any) -> None:
        granules = work.reshape(len(work), -1, GRANULE).swapaxes(0, 1)
        if not stage.ends:
            parcels = granules[self._put(stage.sent.places)]
            self._arrival = self._swap(
                stage.sent, parcels.get() if hasattr(parcels, "get") else parcels, stage.received
            )
            return
        arrived, places = self._put(self._arrival()), self._put(stage.received.places)
        for _, part in stage.received.parts():
            granules[places[part]] += arrived[part]


class Engine(Protocol):
    device: str  # "cpu" or "cuda:0"

    @property
    def card(self) -> Card | None: ...

    @property
    def nbytes(self) -> int:
        """All that it holds on its device between calls."""

    def apply(self, vectors: Any, mode: str) -> Any:
        """Multiply (k, columns) complex vectors, from the host or on the device, and answer there in complex128."""

    def plan(self) -> Plan:
        """With its arrays on the host."""

    def run(self, task: Callable[[], Result]) -> Result:
        """Call `task` where it may work with the device's arrays."""

    def hand_over(self, rows: Any, like: Any) -> Any:
        """Rows that a task made, as an array that is the caller's own, in the place where `like` is."""

    def tidy(self) -> None:
        """Give back the memory that tasks have left free."""


def with_values(plan: Plan, move: Callable[[Any], Any]) -> Plan:
    """The Plan with its matrices moved. Stages and arrays that were shared stay so."""
    values: dict[int, Any] = {}
    stages: dict[int, Stage] = {}
    for stage in plan.normal + plan.transpose:
        if isinstance(stage, Products | Panels):
            if id(stage.values) not in values:
                values[id(stage.values)] = move(stage.values)
            stages[id(stage)] = replace(stage, values=values[id(stage.values)])
    normal, transpose = (
        tuple(stages.get(id(stage), stage) for stage in each) for each in (plan.normal, plan.transpose)
    )
    return replace(plan, normal=normal, transpose=transpose)
