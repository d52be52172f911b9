"""Where a Plan's panels are made and kept: in the host's memory, or in a GPU's."""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

from dh2._arrays import Array

Result = TypeVar("Result")


class Store(Protocol):
    """Its arrays are NumPy's or CuPy's. Tables of indices are the host's."""

    def run(self, task: Callable[[], Result]) -> Result:
        """Call a task where it may work with the store's arrays."""

    def run_batches(self, task: Callable[[slice], None], sizes: Array) -> None:
        """Run a task on items of these sizes, in the batches that suit the store."""

    def lasting_zeros(self, size: int, dtype: str) -> Any:
        """An array that an operator will hold."""

    # The rest must be called within `run`.

    def zeros(self, size: int, dtype: str) -> Any:
        """An array for the moment."""

    def narrow(self, table: Array, plain: Any, values: Any) -> None:
        """Round plain panels into the values of narrow ones.

        A row of the table is a panel's height and padded width, and where its plain entries, its scales and its narrow
        entries begin.
        """

    def trim(self, table: Array, kept: Array, is_wanted: Array, old: Any, new: Any) -> None:
        """Copy the kept columns of the wanted rows of panels.

        A row of the table is a panel's first row and height; the first of its columns in `kept`, and their count; and
        its start and padded width among the old values, and among the new.
        """
