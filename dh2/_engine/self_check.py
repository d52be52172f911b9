"""A small random Plan with every kind of stage, on which an engine must agree with the CPU's."""

from collections.abc import Callable

import numpy as np

from dh2._arrays import Array, round_up, starts_of
from dh2._engine.cpu.engine import CpuEngine
from dh2._engine.engine import MODES, Engine
from dh2._plan.host_store import HOST_STORE
from dh2._plan.narrowing import narrowed
from dh2._plan.packing import Between, PanelSet, Pool, panel_shapes, products
from dh2._plan.stages import GRANULE, NARROW, NEAR_FIELD, Clear, Plan

_ALLOWED = {NARROW: 1e-5, "complex64": 1e-5, "complex128": 1e-13}  # by the panels' type

# Rows, columns and rank. They are ragged, some are factored, and one is empty.
_MATRICES = np.array([(48, 48, 0), (40, 35, 8), (7, 1, 0), (19, 41, 24), (33, 17, 0), (0, 0, 0)])
_CHANCES = [0.1, 0.5, 0.1, 0.1, 0.1, 0.1]  # one has more products than a GPU's chunk
_SLOT = 48  # entries


class _RandomParts:
    """For panels of one type."""

    def __init__(self, panel_type: str, seed: int) -> None:
        self.random = np.random.default_rng(seed)
        self.dtype = "complex64" if panel_type == NARROW else panel_type
        self._panel_type = panel_type

    def pool(self) -> Pool:
        pool = Pool.empty(_MATRICES[:, 0], _MATRICES[:, 1], _MATRICES[:, 2], self.dtype)
        for number, (rows, columns, rank) in enumerate(_MATRICES[:-1]):
            if rank:
                pool.put(np.array([number]), self._entries(1, rows, rank), self._entries(1, rank, columns))
            else:
                pool.put(np.array([number]), self._entries(1, rows, columns))
        return pool

    def panels(self, rows: int, columns: int) -> PanelSet:
        """With three ranges each."""
        first_row = np.unique(np.append(self.random.integers(rows, size=rows // 20), 0))
        column = self.random.integers(columns, size=3 * len(first_row))
        length = np.minimum(self.random.integers(1, 60, len(column)), columns - column)
        shapes = panel_shapes(first_row, np.diff(first_row, append=rows), np.arange(len(column)) // 3, column, length)
        plain = PanelSet.empty(shapes, self.dtype, HOST_STORE)
        plain.values[:] = self._entries(len(plain.values)) * np.sqrt(len(plain.values) / 50)
        return narrowed(plain, HOST_STORE) if self._panel_type == NARROW else plain

    def _entries(self, *shape: int) -> Array:
        return np.asarray(self.random.standard_normal((*shape, 2)).view(np.complex128)[..., 0] / np.sqrt(shape[-1]))


def random_plan(panel_type: str, size: int = 150, slots: int = 12, blocks: int = 200, seed: int = 0) -> Plan:
    """A far field of one level, with so many slots on each side, and a near field."""
    parts = _RandomParts(panel_type, seed)
    random = parts.random
    output = round_up(size, GRANULE)
    place = 2 * output + starts_of(np.full(2 * slots, _SLOT))
    scratch = int(place[-1])

    pool = parts.pool()
    matrix = random.choice(len(_MATRICES), blocks, p=_CHANCES)
    target, source = random.integers(slots, size=(2, blocks))
    leaves = parts.panels(size, slots * _SLOT)
    near = parts.panels(size, size)

    far = (
        Clear("clear", output, scratch),
        *leaves.stages("leaf forward", scratch, transposed=Between(0, int(place[0]))),
        *products("coupling", pool, matrix, place[slots + target], place[source]),
        *leaves.stages("leaf backward", scratch, product=Between(int(place[slots]), output)),
    )
    normal = *far, *near.stages(NEAR_FIELD, scratch, Between(0, output), Between(0, output))
    transpose = *far, *near.stages(NEAR_FIELD, scratch, Between(0, output))
    workspace = scratch + max(leaves.scratch_size, near.scratch_size)
    orders = random.permutation(size), random.permutation(size)
    return Plan(parts.dtype, 0.37, *orders, output, workspace, normal, transpose)


def mismatch(make_engine: Callable[[Plan], Engine]) -> str | None:
    """How such engines differ from the CPU's, if they do."""
    for panel_type, allowed in _ALLOWED.items():
        plan = random_plan(panel_type)
        vectors = np.random.default_rng(0).standard_normal((2, 2 * len(plan.row_order))).view(np.complex128)
        engine = make_engine(plan)
        cpu = CpuEngine(plan)
        for mode in MODES:
            expected = cpu.apply(vectors, mode)
            error = np.linalg.norm(engine.apply(vectors, mode) - expected) / np.linalg.norm(expected)
            if not error <= allowed:
                return f"a {mode} product with panels of {panel_type} differs from the CPU engine's by {error:.2g}"
    return None
