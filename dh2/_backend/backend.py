"""All that differs between the CPU and a GPU."""

from collections.abc import Callable
from typing import Any, Protocol

from dh2._assembly.interfaces import LeafIntegrals, NearIntegrals, WaveIntegrals
from dh2._assembly.leaf_tasks import LeafPolynomials
from dh2._assembly.near_field import NearField
from dh2._assembly.patches import Side
from dh2._engine.engine import Engine, Footprint, Swap
from dh2._helmholtz.form import Form, Trace
from dh2._plan.stages import Plan
from dh2._plan.store import Result, Store
from dh2._solving.algebra import Algebra
from dh2._solving.maps import SparseMaps
from dh2._space.waves import WaveRule


class Backend(Protocol):
    """Makes integrals, keeps panels, runs Plans and solves, with its own arrays."""

    @property
    def device(self) -> str:
        """Its name for users: "cpu" or "cuda:0"."""

    @property
    def store(self) -> Store: ...

    @property
    def algebra(self) -> Algebra: ...

    @property
    def sparse_maps(self) -> SparseMaps: ...

    def near_integrals(self, near: NearField, form: Form, accuracy: float, real: type) -> NearIntegrals: ...

    def leaf_integrals(self, side: Side, traces: list[Trace], polynomials: LeafPolynomials) -> LeafIntegrals: ...

    def wave_integrals(self, rule: WaveRule) -> WaveIntegrals: ...

    def engine(self, plan: Plan, swap: Swap | None = None) -> Engine:
        """Panels that are in its store already are not copied."""

    def expected_bytes(self, footprint: Footprint) -> int:
        """What its engine will hold for such a Plan."""

    def run(self, task: Callable[[], Result]) -> Result:
        """Call a task where it may work with the back end's arrays."""

    def hand_over(self, rows: Any, like: Any) -> Any:
        """Rows of the host or the back end, as an array that is the caller's own, in the place where `like` is."""

    def tidy(self) -> None:
        """Give back the memory that tasks have left free."""
