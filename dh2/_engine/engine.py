"""What every engine offers."""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

from dh2._plan.stages import Plan

Result = TypeVar("Result")

MODES = ("normal", "transpose", "adjoint")
# Fewer vectors than this get the bits that each would get alone. More may be summed in another order.
MANY = 12


class Engine(Protocol):
    device: str  # "cpu" or "cuda:0"
    arrays: Any  # the module of its arrays: NumPy or CuPy

    @property
    def nbytes(self) -> int:
        """All that it holds on its device between calls."""

    def apply(self, vectors: Any, mode: str) -> Any:
        """Multiply (k, columns) complex128 vectors, from the host or on the device, and answer in kind."""

    def plan(self) -> Plan:
        """With its arrays on the host."""

    def run(self, task: Callable[[], Result]) -> Result:
        """Call `task` where it may work with the device's arrays."""

    def hand_over(self, rows: Any, like: Any) -> Any:
        """Rows that a task made, as an array that is the caller's own, in the place where `like` is."""

    def tidy(self) -> None:
        """Give back the memory that tasks have left free."""
