"""Build the blocks of a model's equations, and solve them."""

import functools
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._assembly import entries
from dh2._build import memory
from dh2._build.pipeline import build_plan
from dh2._build.problem import Problem
from dh2._build.request import Request
from dh2._distributed.ranks import Ranks, together
from dh2._engine import devices
from dh2._engine.engine import Engine
from dh2._mesh.mesh import Mesh
from dh2._native.threads import alongside, serial_blas
from dh2._solving.algebra import algebra_of, to_host
from dh2._solving.gmres import Ended, Settings, advanced, gmres
from dh2.acoustics._boundary import Values
from dh2.acoustics._equations import Equations, Product, weights_of
from dh2.acoustics._geometry import Geometry
from dh2.acoustics._on_card import applied
from dh2.acoustics._preconditioner import preconditioner
from dh2.acoustics._sources import Case
from dh2.acoustics._unknowns import Block, Unknowns

Remote = Callable[[Mesh, Request], Product]  # builds an operator elsewhere

_RESTART, _ROOM_RESTART, _ITERATIONS = 100, 400, 2000  # a room needs an iteration for each of its lower modes
_DIRECT_PAIRS = 2e7  # of elements: a block that is applied once and has no more is not worth a far field


class Outcome(NamedTuple):
    x: Array  # (cases, unknowns)
    iterations: int
    converged: bool
    seconds: float
    notes: list[str]


@dataclass
class Setup:
    """What all frequencies share. Without the last three it can go to another process."""

    geometry: Geometry
    tolerance: float
    device: str
    ranks: Ranks | None = None
    remote: Remote | None = None
    callback: Callable[[int, float], object] | None = None  # of each iteration and its residual
    _unknowns: dict[frozenset[int], Unknowns] = field(default_factory=dict)

    def unknowns(self, uneven: frozenset[int]) -> Unknowns:
        if uneven not in self._unknowns:
            self._unknowns[uneven] = Unknowns(self.geometry, uneven)
        return self._unknowns[uneven]

    def limit(self) -> int:
        """Of this process's operators."""
        return devices.choose(self.device).largest(memory.host_limit() // (self.ranks.on_host if self.ranks else 1))

    def equations(self, values: Values, cases: Sequence[Case]) -> Equations:
        return Equations(self.unknowns(values.uneven), values, cases, self.tolerance, self.device)


def request_of(equations: Equations, block: Block) -> Request:
    weights = weights_of(block.test, block.layer, complex(equations.alphas[block.domain]))
    return Request.parse(
        complex(equations.wavenumbers[block.domain]), weights, "p1", equations.tolerances[block.domain]
    )


def is_stored(equations: Equations, block: Block) -> bool:
    if equations.has_unknowns(block.domain, block.layer):
        return True
    if not equations.given_density(block.domain, block.layer).any():
        return False
    selection = equations.unknowns.selection(block)[1]
    rows, columns = (int((table >= 0).any(axis=1).sum()) for table in (selection.rows, selection.columns))
    return bool(rows * columns * selection.wanted / (selection.rows.max() + 1) > _DIRECT_PAIRS)


def expected_bytes(equations: Equations) -> int:
    """Of the operators."""
    selections = {block: equations.unknowns.selection(block) for block in equations.unknowns.blocks}
    return sum(
        memory.estimate(mesh, request_of(equations, block), selection) - mesh.nbytes
        for block, (mesh, selection) in selections.items()
        if is_stored(equations, block) and Problem.of(mesh, request_of(equations, block), selection).form.passes()
    )


class Operators:
    """The blocks at one frequency, each made when it is first asked for."""

    def __init__(self, setup: Setup, equations: Equations) -> None:
        self._setup, self._equations, self._made = setup, equations, dict[Block, Product]()
        self.nbytes, self.notes, self.engines = 0, list[str](), dict[Block, Engine]()

    def __call__(self, block: Block) -> Product:
        if block not in self._made:
            self._made[block] = self._make(block)
        return self._made[block]

    def make_all(self) -> None:
        for block in self._equations.unknowns.blocks:
            if self._equations.has_unknowns(block.domain, block.layer):
                self(block)

    def _make(self, block: Block) -> Product:
        equations, unknowns = self._equations, self._equations.unknowns
        (mesh, selection), request = unknowns.selection(block), request_of(equations, block)
        if self._setup.remote and selection.rows is selection.columns and not equations.geometry.mirrors.planes:
            whole = unknowns.layers[block.domain, block.layer].mesh(block.domain)
            space = "p1" if len(whole.vertices) == selection.wanted else "p1_interior"
            return self._setup.remote(whole, Request.parse(**request.as_json() | {"space": space}))
        problem = Problem.of(mesh, request, selection, equations.card)
        if not problem.form.passes():  # a double layer within one plane
            return lambda rows: np.zeros((len(rows), selection.wanted), complex)
        if not is_stored(equations, block):
            return functools.partial(_directly, problem)
        ranks, limit = self._setup.ranks, self._setup.limit() - self.nbytes
        built = build_plan(mesh, request, limit=limit, selection=selection, card=equations.card, ranks=ranks)
        engine = self.engines[block] = built.engine(equations.card, ranks)
        self.nbytes, self.notes = self.nbytes + engine.nbytes, self.notes + list(built.warnings)
        return lambda rows: np.asarray(engine.apply(np.ascontiguousarray(rows), "normal"))


def _directly(problem: Problem, rows: Array) -> Array:
    tests, trials = problem.rows.restricted(np.arange(problem.wanted)), problem.columns
    trials = trials.restricted(np.arange(trials.size))
    method = entries.Method(problem.accuracy, problem.card)
    return problem.scale * entries.multiply(problem.form, tests, trials, rows.T, method).T


class Solved(NamedTuple):
    outcome: Outcome
    operators: Operators
    precondition: Product


def solve(setup: Setup, equations: Equations) -> Solved:
    began, operators, rtol = time.perf_counter(), Operators(setup, equations), min(equations.tolerances)
    if not equations.unknowns.size:  # as for a piston in a baffle
        nothing = np.zeros((max(len(equations.cases), 1), 0), complex)
        return Solved(Outcome(nothing, 0, True, time.perf_counter() - began, []), operators, lambda rows: rows)
    with serial_blas(), together(setup.ranks, "a model's solve"):
        _, precondition = alongside(operators.make_all, lambda: preconditioner(equations))
        bounded = equations.geometry.interior or len(equations.geometry.domains) > 1
        settings = Settings(rtol, _ROOM_RESTART if bounded else _RESTART, _ITERATIONS)
        card, loads = equations.card, equations.loads(operators)
        multiply = (
            applied(card, equations, operators.engines) if card else functools.partial(equations.apply, operators)
        )
        algebra, run = algebra_of(card), card.run if card else lambda task: task()
        steps = gmres(algebra, multiply, precondition, run(lambda: algebra.put(loads)), settings)
        while not isinstance(step := run(lambda: advanced(steps)), Ended):
            if setup.callback:
                setup.callback(*step)
        x, iterations, worst = run(lambda: to_host(step.rows)), int(step.iterations.max()), float(step.residuals.max())
    notes = operators.notes + [
        f"At {equations.values.frequency:g} Hz the solve did not converge: the residual is {worst:.2g} after "
        f"{iterations} "
        f"iterations, and {rtol:.2g} was asked for. A room or a body may resonate there without loss."
    ] * (not worst <= rtol)
    outcome = Outcome(x, iterations, worst <= rtol, time.perf_counter() - began, notes)
    return Solved(outcome, operators, lambda rows: np.asarray(run(lambda: to_host(precondition(algebra.put(rows))))))
