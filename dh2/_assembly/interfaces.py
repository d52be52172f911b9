"""The integrals that each back end makes in its own manner."""

from collections.abc import Callable, Iterable
from typing import Any, Protocol

from dh2._arrays import Array
from dh2._assembly.leaf_tasks import Task
from dh2._plan.packing import PanelSet

Progress = Callable[[float], None]  # hears the share that is done


class NearIntegrals(Protocol):
    """A near field's entries for one form. Its close entries are integrated when it is made."""

    def largest_row(self) -> float:
        """The largest norm that the close entries have in a row. The spectral norm is no less."""

    def panels(self, dtype: str, progress: Progress) -> list[PanelSet]:
        """Make all panels, and keep them on the back end: one set for each of the near field's matrices."""

    # The rest keep no panel, and are for a near field that is not mutual.

    def add_to(self, matrix: Array) -> None:
        """Add the entries to a (rows, columns) matrix. Every panel must have all columns."""

    def dense_product(self, vectors: Array) -> Array:
        """From (columns, k) vectors to (rows, k). Every panel must have all columns."""

    def dense_transposed_product(self, vectors: Array) -> Array:
        """From (rows, k) vectors to (columns, k). Every panel must have all columns."""

    def product_at_points(self, densities: Array) -> Array:
        """From (k, columns) densities to (k, rows) values, where each row is a point."""


class LeafIntegrals(Protocol):
    """The leaf bases of one side: its basis functions against each trace of the cells' functions."""

    rows_a_task: int  # about so many suit it

    def write(self, tasks: list[Task], places: Callable[[Task], Array], goals: list[Any]) -> None:
        """Store the tasks' rows in each trace's goal, beginning at their places. Call it in the back end's `run`."""

    # The rest keep no basis, and are for one trace.

    def gather(self, tasks: list[Task], amounts: Array) -> Iterable[Array]:
        """From (k, the patches' rows) amounts to each task's (patches, rank, k) coefficients."""

    def evaluate(self, tasks: list[Task], coefficients: Array) -> Iterable[Array]:
        """From (k, all slots') coefficients to each task's (k, rows) values, where each row is a point."""


class WaveIntegrals(Protocol):
    """Integrals of one space's functions against plane waves."""

    def loads(self, directions: Array, derivative: bool) -> Array:
        """(directions, functions): ∫ φ·u, or ∫ φ·∂u/∂n, for u = exp(iκ d·x)."""

    def radiated(self, centre: Array, directions: Array, single: Array, double: Array) -> Array:
        """For each direction, ∫ single·u + double·∂u/∂n for u = exp(−iκ d·(y − centre))."""
