"""The back end of the host's own processors."""

from collections.abc import Callable

from dh2._arrays import Array
from dh2._assembly.leaf_integrals import HostLeafIntegrals
from dh2._assembly.leaf_tasks import LeafPolynomials
from dh2._assembly.near_field import NearField
from dh2._assembly.near_integrals import HostNearIntegrals
from dh2._assembly.patches import Side
from dh2._assembly.wave_integrals import HostWaveIntegrals
from dh2._engine.cpu.engine import CpuEngine
from dh2._engine.engine import Footprint, Swap
from dh2._helmholtz.form import Form, Trace
from dh2._plan.host_store import HOST_STORE
from dh2._plan.stages import Plan
from dh2._plan.store import Result
from dh2._solving.algebra import Algebra
from dh2._solving.host_maps import HostSparseMaps
from dh2._space.waves import WaveRule


class CpuBackend:
    """A `Backend` whose arrays are NumPy's."""

    device = "cpu"
    store = HOST_STORE
    algebra = Algebra()
    sparse_maps = HostSparseMaps()

    def near_integrals(self, near: NearField, form: Form, accuracy: float, real: type) -> HostNearIntegrals:
        return HostNearIntegrals(near, form, accuracy, real)

    def leaf_integrals(self, side: Side, traces: list[Trace], polynomials: LeafPolynomials) -> HostLeafIntegrals:
        return HostLeafIntegrals(side, traces, polynomials)

    def wave_integrals(self, rule: WaveRule) -> HostWaveIntegrals:
        return HostWaveIntegrals(rule)

    def engine(self, plan: Plan, swap: Swap | None = None) -> CpuEngine:
        return CpuEngine(plan, swap)

    @staticmethod
    def expected_bytes(footprint: Footprint) -> int:
        return footprint.plan_bytes

    def run(self, task: Callable[[], Result]) -> Result:
        return task()

    def hand_over(self, rows: Array, like: Array) -> Array:
        return rows

    def tidy(self) -> None:
        pass


CPU = CpuBackend()
