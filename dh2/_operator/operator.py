"""The operator that users hold."""

import functools
import warnings
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dh2._arrays import Array
from dh2._build.pipeline import Built
from dh2._build.request import Request
from dh2._engine.engine import MODES, Engine
from dh2._errors import AccuracyWarning, InputError
from dh2._mesh.mesh import Mesh
from dh2._mesh.unknowns import unknowns_of
from dh2._native.threads import serial_blas
from dh2._operator.fields import Fields
from dh2._operator.linear import Composed, Linear
from dh2._operator.vectors import as_rows, on_gpu, shaped_like, taken
from dh2._solving.algebra import to_host
from dh2._solving.gmres import Outcome, Settings, gmres
from dh2._solving.laplacian import inverse_of_sum
from dh2._solving.mass import inverse_mass

DEFAULT_RESTART, DEFAULT_ITERATIONS = 100, 1000


@dataclass(frozen=True)
class Solution:
    """`iterations` and `residual` are arrays if there were several right-hand sides."""

    x: Any
    converged: bool
    iterations: Any
    residual: Any  # ‖b − Gx‖/‖b‖, from a last product
    warnings: tuple[str, ...]


def check_square(shape: tuple[int, int]) -> None:
    if shape[0] != shape[1]:
        raise InputError(
            f"A solve needs a square operator, but this one has {shape[0]} rows and {shape[1]} columns. "
            "Build it with one space."
        )


class Operator(Linear, Fields):
    """A boundary integral operator in a device's memory. `build` and `load` make one."""

    def __init__(self, built: Built, engine: Engine) -> None:
        super().__init__(np.complex128, (len(built.plan.row_order), len(built.plan.column_order)))  # type: ignore[call-arg]
        self._engine = engine
        self._request: Request = built.request
        self.mesh: Mesh = built.mesh
        self.wavenumber: complex = built.request.wavenumber
        self.space: str | tuple[str, str] = built.request.space
        self.tolerance: float | None = built.request.tolerance
        self.device: str = engine.device
        self.error_estimate: float = built.error_estimate
        self.build_seconds: float = built.build_seconds
        self.warnings: tuple[str, ...] = built.warnings

    @property
    def nbytes(self) -> int:
        """All that it holds between calls."""
        return self._engine.nbytes + self.mesh.nbytes

    @property
    def row_unknowns(self) -> Array:
        """The element or the vertex that each row stands for."""
        return unknowns_of(self.mesh, self._request.spaces[0])

    @property
    def column_unknowns(self) -> Array:
        """The element or the vertex that each column stands for."""
        return unknowns_of(self.mesh, self._request.spaces[1])

    def apply(self, x: Any, mode: str = "normal") -> Any:
        """The product with an (N,) or (N, k) array. A CuPy array is answered by one."""
        if mode not in MODES:
            raise InputError(f"The mode must be one of {', '.join(MODES)}, not {mode!r:.60}.")
        x = taken(x)
        return shaped_like(self._engine.apply(self._rows(x, "The vector", mode), mode), x)

    def _rows(self, x: Any, name: str, mode: str = "normal") -> Any:
        if on_gpu(x) and self.device == "cpu":
            raise InputError(f"{name} is on a GPU, but the operator is on the CPU. Build it with device='cuda'.")
        return as_rows(x, self.shape[mode == "normal"], name)

    def _product(self, x: Any, adjoint: bool) -> Any:
        return self.apply(x, "adjoint" if adjoint else "normal")

    def _transpose(self) -> Any:
        def product(x: Any, adjoint: bool) -> Any:
            return self.apply(np.conj(taken(x))).conj() if adjoint else self.apply(x, "transpose")

        return Composed(self.shape[::-1], product, self)

    def solve(
        self,
        b: ArrayLike,
        *,
        rtol: float | None = None,
        restart: int = DEFAULT_RESTART,
        max_iterations: int = DEFAULT_ITERATIONS,
        callback: Callable[[int, float], object] | None = None,
        preconditioner: str = "mass",
    ) -> Solution:
        """Solve G·x = b by restarted GMRES. The preconditioner "laplacian" suits a sum with the hypersingular operator.

        `rtol` is the operator's tolerance unless given. `callback(iteration, residual)` follows the
        solve, and an exception from it ends the solve.
        """
        check_square(self.shape)
        b = taken(b)
        settings = Settings(self._request.accuracy if rtol is None else rtol, restart, max_iterations, preconditioner)
        solving = Solving(self, self._rows(b, "The right-hand side"), settings)
        while (solution := solving.advance()) is None:
            if callback:
                callback(solving.iteration, solving.residual)
        for message in solution.warnings:
            warnings.warn(message, AccuracyWarning, stacklevel=2)
        if np.ndim(b) == 1:
            return Solution(
                solution.x[0],
                solution.converged,
                int(solution.iterations[0]),
                float(solution.residual[0]),
                solution.warnings,
            )
        return Solution(solution.x.T, solution.converged, solution.iterations, solution.residual, solution.warnings)


class Solving:
    """A solve that goes one product at a time, so that other work can come between."""

    def __init__(self, operator: Operator, rows: Any, settings: Settings) -> None:
        self._operator, self._settings, self._given = operator, settings, rows
        self._steps = self._run(rows)
        self.iteration, self.residual = 0, 1.0

    def _run(self, rows: Any) -> Generator[tuple[int, float], None, Outcome]:
        operator, engine = self._operator, self._operator._engine
        request = operator._request
        if self._settings.preconditioner == "mass":
            precondition = inverse_mass(engine.arrays, operator.mesh, request.spaces[1])
        else:
            inverse = inverse_of_sum(operator.mesh, request.spaces[1], request.wavenumber, request.weights)
            precondition = lambda rows: engine.arrays.asarray(inverse(to_host(rows)))  # noqa: E731
        multiply = functools.partial(engine.apply, mode="normal")
        return (yield from gmres(engine.arrays, multiply, precondition, engine.arrays.asarray(rows), self._settings))

    def advance(self) -> Solution | None:
        """The solution, with a row for each right-hand side, once there is one."""
        engine = self._operator._engine
        with serial_blas():
            outcome = engine.run(self._advance)
        if outcome is None:
            return None
        solution = self._solution(outcome)
        del outcome
        engine.tidy()
        return solution

    def _advance(self) -> Outcome | None:
        try:
            self.iteration, self.residual = next(self._steps)
        except StopIteration as end:
            outcome: Outcome = end.value
            return outcome
        return None

    def _solution(self, outcome: Outcome) -> Solution:
        rtol, notes = self._settings.rtol, []
        accuracy = self._operator.tolerance or self._operator.error_estimate
        if rtol < 0.02 * accuracy:
            notes.append(
                f"The residual asked for, {rtol:g}, is far below the operator's tolerance, {accuracy:.2g}: "
                "the solution is no nearer the exact one for it. Build with a tighter tolerance."
            )
        converged = bool((outcome.residuals <= rtol).all())
        if not converged:
            worst = outcome.residuals.argmax()
            spent = outcome.iterations[worst] >= self._settings.max_iterations
            notes.append(
                f"GMRES did not converge: the residual is {outcome.residuals[worst]:.2g} after "
                f"{outcome.iterations[worst]} iterations, and {rtol:g} was asked for. "
                + (
                    "Raise max_iterations or restart."
                    if spent
                    else "It has stagnated: raise restart or rtol, or check that the operator is invertible."
                )
            )
        rows = self._operator._engine.hand_over(outcome.rows, self._given)
        return Solution(rows, converged, outcome.iterations, outcome.residuals, tuple(notes))
