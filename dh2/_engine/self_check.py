"""A small random Plan with every kind of stage, on which an engine must agree with the CPU's."""

from collections.abc import Callable

import numpy as np

from dh2._arrays import Array, round_up, starts_of
from dh2._engine.cpu.engine import CpuEngine
from dh2._engine.engine import MODES, Engine
from dh2._plan.narrowing import narrowed
from dh2._plan.packing import PanelSet, Pool, panel_shapes, products
from dh2._plan.stages import GRANULE, NARROW, Clear, Plan

_ALLOWED = {NARROW: 1e-5, "complex64": 1e-5, "complex128": 1e-13}


def random_plan(kind: str, size: int = 150, slots: int = 12, blocks: int = 200, seed: int = 0) -> Plan:
    """`kind` is the panels' type. Ranks are ragged, some matrices are factored, and one has more products than a GPU's
    chunk."""
    random, dtype = np.random.default_rng(seed), "complex64" if kind == NARROW else kind

    def entries(*shape: int) -> Array:
        return np.asarray(random.standard_normal((*shape, 2)).view(np.complex128)[..., 0] / np.sqrt(shape[-1]))

    def panels(columns: int) -> PanelSet:
        row = np.unique(np.append(random.integers(size, size=size // 20), 0))
        column = random.integers(columns, size=3 * len(row))
        length = np.minimum(random.integers(1, 60, len(column)), columns - column)
        made = PanelSet.empty(
            panel_shapes(row, np.diff(row, append=size), np.arange(len(column)) // 3, column, length), dtype
        )
        made.values[:] = entries(len(made.values)) * np.sqrt(len(made.values) / 50)
        return made

    output, room = round_up(size, GRANULE), 48
    place = 2 * output + starts_of(np.full(2 * slots, room))
    rows, columns, rank = np.array([(48, 48, 0), (40, 35, 8), (7, 1, 0), (19, 41, 24), (33, 17, 0), (0, 0, 0)]).T
    pool = Pool.empty(rows, columns, rank, dtype)
    for which, (m, n, r) in enumerate(zip(rows[:-1], columns, rank, strict=False)):
        pool.put(np.array([which]), *((entries(1, m, r), entries(1, r, n)) if r else (entries(1, m, n),)))
    matrix = random.choice(len(rows), blocks, p=[0.1, 0.5, 0.1, 0.1, 0.1, 0.1])
    target, source = random.integers(slots, size=(2, blocks))
    leaves, near, scratch = panels(slots * room), panels(size), int(place[-1])
    leaves, near = (narrowed(each) if kind == NARROW else each for each in (leaves, near))
    far = (
        Clear("clear", output, scratch),
        *leaves.stages("leaf forward", None, (0, int(place[0])), scratch),
        *products("coupling", pool, matrix, place[slots + target], place[source]),
        *leaves.stages("leaf backward", (int(place[slots]), output), None, scratch),
    )
    normal, transpose = ((*far, *near.stages("near field", (0, output), way, scratch)) for way in ((0, output), None))
    workspace = scratch + int(max(leaves.scratch_start[-1], near.scratch_start[-1]))
    return Plan(dtype, 0.37, random.permutation(size), random.permutation(size), output, workspace, normal, transpose)


def mismatch(make_engine: Callable[[Plan], Engine]) -> str | None:
    for kind, allowed in _ALLOWED.items():
        plan = random_plan(kind)
        vectors = np.random.default_rng(0).standard_normal((2, 2 * len(plan.row_order))).view(np.complex128)
        engine, cpu = make_engine(plan), CpuEngine(plan)
        for mode in MODES:
            expected = cpu.apply(vectors, mode)
            error = np.linalg.norm(engine.apply(vectors, mode) - expected) / np.linalg.norm(expected)
            if not error <= allowed:
                return f"a {mode} product with panels of {kind} differs from the CPU engine's by {error:.2g}"
    return None
