"""The back end of one GPU."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dh2._assembly.cuda.leaf_integrals import GpuLeafIntegrals
from dh2._assembly.cuda.near_integrals import GpuNearIntegrals
from dh2._assembly.cuda.wave_integrals import GpuWaveIntegrals
from dh2._assembly.leaf_tasks import LeafPolynomials
from dh2._assembly.near_field import NearField
from dh2._assembly.patches import Side
from dh2._engine.cuda.engine import CudaEngine, array_for_the_caller, expected_bytes
from dh2._engine.engine import Footprint, Swap
from dh2._helmholtz.form import Form, Trace
from dh2._native.gpus import Gpu
from dh2._plan.gpu_store import GpuStore
from dh2._plan.stages import Plan
from dh2._plan.store import Result
from dh2._solving.cuda.algebra import GpuAlgebra
from dh2._solving.cuda.maps import GpuSparseMaps
from dh2._space.waves import WaveRule


class CudaBackend:
    """A `Backend` whose arrays are CuPy's."""

    def __init__(self, gpu: Gpu) -> None:
        self._gpu = gpu
        self.device = gpu.device
        self.store = GpuStore(gpu)
        self.algebra = GpuAlgebra(gpu)
        self.sparse_maps = GpuSparseMaps(gpu)

    def near_integrals(self, near: NearField, form: Form, accuracy: float, real: type) -> GpuNearIntegrals:
        return GpuNearIntegrals(self._gpu, near, form, accuracy, real)

    def leaf_integrals(self, side: Side, traces: list[Trace], polynomials: LeafPolynomials) -> GpuLeafIntegrals:
        return GpuLeafIntegrals(self._gpu, side, traces, polynomials)

    def wave_integrals(self, rule: WaveRule) -> GpuWaveIntegrals:
        return GpuWaveIntegrals(self._gpu, rule)

    def engine(self, plan: Plan, swap: Swap | None = None) -> CudaEngine:
        return CudaEngine(self._gpu, plan, swap)

    @staticmethod
    def expected_bytes(footprint: Footprint) -> int:
        return expected_bytes(footprint)

    def run(self, task: Callable[[], Result]) -> Result:
        return self._gpu.run(task)

    def hand_over(self, rows: Any, like: Any) -> Any:
        if isinstance(rows, np.ndarray):
            return rows if isinstance(like, np.ndarray) else self._gpu.cupy.asarray(rows)
        if isinstance(like, np.ndarray):
            return self.run(rows.get)
        results = array_for_the_caller(self._gpu, like, rows.shape)
        self.run(lambda: self._gpu.copy(results, rows))
        return results

    def tidy(self) -> None:
        self._gpu.tidy()
