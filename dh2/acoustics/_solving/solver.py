"""One attempt at one frequency: build the blocks to a working tolerance, solve, and estimate the error.

GMRES is preconditioned on the left, so that its residual is a pressure, and weighted so that each part counts.
"""

import time
from typing import Any, NamedTuple

import numpy as np

from dh2._arrays import Array, to_host
from dh2._native.threads import alongside, serial_blas
from dh2._solving.gmres import Ended, Settings, System, advanced, gmres
from dh2._solving.maps import Map
from dh2.acoustics._equations.equations import Equations
from dh2.acoustics._equations.loads import loads_of
from dh2.acoustics._equations.preconditioner import preconditioner
from dh2.acoustics._solving.estimate import Estimate, Estimator
from dh2.acoustics._solving.operators import Operators
from dh2.acoustics._solving.setup import Setup

_RESTART = 100
_BOUNDED_RESTART = 400  # a room needs an iteration for each of its lower modes
_LONG_RESTART = 1000  # once the short one has not sufficed,
_LONG_BASIS_BYTES = 2 << 30  # if its basis fits in this
_CYCLES = 5  # of one run of GMRES
_RUNS = 4
_SETTLED = 2.0  # working tolerances: a residual that is no larger is not worth another run
_ERROR_GOAL = 0.1  # over the amplification: the residual to which the error's own equations are solved
_NO_GAIN = 0.5  # a run that leaves this much of the residual was the last of use


class Attempt(NamedTuple):
    x: Array  # (cases, unknowns)
    tolerance: float  # the working one
    estimate: Estimate
    iterations: int
    seconds: float
    out_of_iterations: bool = False  # whether GMRES left too large a residual, after at least a whole cycle


class Solved(NamedTuple):
    """An attempt, with what the other frequencies of its band can use."""

    attempt: Attempt
    operators: Operators
    precondition: Map
    of_probe: Array  # (1, unknowns): the solution for the estimator's probe


class _System:
    """The weighted and preconditioned equations, on their device. Its methods take and give rows on the host."""

    def __init__(self, setup: Setup, equations: Equations, operators: Operators, inverse: Map, weights: Array) -> None:
        backend = equations.backend
        self._callback = setup.callback
        self._algebra = backend.algebra
        self._run = backend.run
        self._inverse = inverse
        self._weights = weights
        self._device_weights = backend.run(lambda: backend.algebra.put(weights))
        self._matrix = equations.matrix(backend.sparse_maps, operators)

    def precondition(self, rows: Array) -> Array:
        return self._on_device(self._inverse, rows)

    def residual(self, loads: Array, x: Array) -> Array:
        """Preconditioned."""
        return self.precondition(loads - self._on_device(self._matrix, x))

    def solve(self, residuals: Array, goals: Array, restart: int) -> Ended:
        """Find the corrections that reduce each preconditioned residual to its goal, a share of itself."""
        settings = Settings(float(goals.min()), restart, _CYCLES * restart)
        rows = self._run(lambda: self._algebra.put(residuals * self._weights))
        steps = gmres(System(self._algebra, self._multiply, precondition=lambda same: same), rows, settings, goals)
        while not isinstance(step := self._run(lambda: advanced(steps)), Ended):
            if self._callback:
                self._callback(*step)
        corrections, left = self._run(lambda: (to_host(step.rows), to_host(step.remainders)))
        return step._replace(rows=corrections / self._weights, remainders=left / self._weights)

    def _multiply(self, rows: Any) -> Any:
        return self._inverse(self._matrix(rows / self._device_weights)) * self._device_weights

    def _on_device(self, function: Map, rows: Array) -> Array:
        return np.asarray(self._run(lambda: to_host(function(self._algebra.put(np.ascontiguousarray(rows, complex))))))


class _Iteration:
    """Runs of GMRES, until the residual is small on every body and part."""

    def __init__(self, system: _System, estimator: Estimator, equations: Equations) -> None:
        self._system = system
        self._estimator = estimator
        self._tolerance = equations.tolerance
        bounded = equations.geometry.interior or len(equations.geometry.domains) > 1
        self._restart = _BOUNDED_RESTART if bounded else _RESTART
        self.amplification = 1.0
        self.of_probe: Array = np.zeros(0)
        self.iterations = 0
        self.out_of_iterations = False

    def solve(self, loads: Array, start: Array | None) -> tuple[Array, Array]:
        """Returns the solution, and its preconditioned residual."""
        if start is None:
            x = np.zeros_like(loads)
            left = self._system.precondition(loads)
            goals = np.full(len(x), self._tolerance)
        else:
            x = start.copy()
            left = self._system.residual(loads, x)
            goals = self._goals(self._relative(left, x))

        # The first run has the probe as a last row.
        probe = self._system.precondition(self._estimator.probe)
        ended = self._run(np.concatenate([left, probe]), np.append(goals, self._estimator.probe_tolerance), len(x))
        self.of_probe = ended.rows[-1:]
        x += ended.rows[:-1]
        left = ended.remainders[:-1]
        residual = self._relative(left, x)

        for _ in range(_RUNS - 1):
            unsettled = np.flatnonzero(residual > _SETTLED * self._tolerance)
            if not len(unsettled):
                break
            before = residual.max()
            ended = self._run(left[unsettled], self._goals(residual[unsettled]), len(unsettled))
            x[unsettled] += ended.rows
            left[unsettled] = ended.remainders
            residual = self._relative(left, x)
            if residual.max() > _NO_GAIN * before:
                break
        self.out_of_iterations &= bool(residual.max() > _SETTLED * self._tolerance)
        return x, left

    def errors(self, x: Array, left: Array, defects: Array) -> Array:
        """Estimate each case's relative error, from its preconditioned residual and its two likely defects."""
        first = self._system.precondition(defects[0])
        errors = self._estimator.bounds(x, left, first, self.amplification)
        doubtful = np.flatnonzero(errors > self._estimator.allowed)
        if len(doubtful) and not self.out_of_iterations:
            second = self._system.precondition(defects[1, doubtful])
            noises = np.concatenate([first[doubtful] + left[doubtful], second - left[doubtful]])
            goals = np.full(len(noises), max(_ERROR_GOAL / self.amplification, self._estimator.probe_tolerance / 10))
            ended = self._system.solve(noises, goals, self._restart)
            likely = np.zeros_like(defects)
            likely[:, doubtful] = (ended.rows + ended.remainders).reshape(2, len(doubtful), -1)
            errors[doubtful] = self._estimator.likely(x, likely, self.amplification)[doubtful]
        return errors

    def _run(self, residuals: Array, goals: Array, cases: int) -> Ended:
        ended = self._system.solve(residuals, goals, self._restart)
        self.iterations += int(ended.iterations[:cases].max())
        self.amplification = max(self.amplification, float(ended.amplifications.max()))
        self.out_of_iterations = bool(ended.iterations[:cases].max() >= self._restart)
        if ended.iterations.max() >= self._restart:
            affordable = _LONG_BASIS_BYTES // residuals[0].nbytes
            self._restart = max(self._restart, min(_LONG_RESTART, affordable))
        return ended

    def _relative(self, left: Array, x: Array) -> Array:
        levels = self._estimator.levels
        return levels.relative(left, levels.of(x))

    def _goals(self, residual: Array) -> Array:
        return np.clip(0.5 * self._tolerance / (residual + 1e-300), self._tolerance, 0.5)


def solve(setup: Setup, equations: Equations, start: Array | None = None) -> Solved:
    """Solve at the equations' working tolerance, from the solution `start` if there is one.

    Collective: every rank of the setup must call it.
    """
    began = time.perf_counter()
    operators = Operators(setup, equations)
    estimator = Estimator(equations, setup.tolerance)
    if not equations.unknowns.size:  # as for a piston in a baffle
        nothing = np.zeros((equations.case_count, 0), complex)
        estimate = estimator.estimate(nothing, np.zeros(len(nothing)), np.zeros(len(nothing)), 1.0)
        attempt = Attempt(nothing, equations.tolerance, estimate, 0, time.perf_counter() - began)
        return Solved(attempt, operators, lambda rows: rows, nothing)

    with serial_blas(), setup.ranks.together("a model's solve"):
        _, inverse = alongside(operators.make_all, lambda: preconditioner(equations))
        loads = loads_of(equations, operators)
        system = _System(setup, equations, operators, inverse, estimator.levels.weights)
        iteration = _Iteration(system, estimator, equations)
        x, left = iteration.solve(loads, start)
        defects = estimator.with_unseen(operators.defects(equations, x), x, loads)
        errors = iteration.errors(x, left, defects)
        residuals = estimator.levels.relative(left, estimator.levels.of(x))
        estimate = estimator.estimate(x, errors, residuals, iteration.amplification)

    seconds = time.perf_counter() - began
    attempt = Attempt(x, equations.tolerance, estimate, iteration.iterations, seconds, iteration.out_of_iterations)
    return Solved(attempt, operators, system.precondition, iteration.of_probe)
