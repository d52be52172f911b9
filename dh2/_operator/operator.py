"""The operator that users hold."""

import functools
import warnings
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dh2._arrays import CACHE_LINE, Array, aligned_zeros
from dh2._build.pipeline import Built
from dh2._build.request import Request
from dh2._distributed.engine import SplitAlgebra, SplitEngine
from dh2._distributed.ranks import together
from dh2._engine import devices
from dh2._engine.engine import MODES, Engine, with_values
from dh2._errors import AccuracyWarning, InputError
from dh2._mesh.mesh import Mesh
from dh2._mesh.unknowns import unknowns_of
from dh2._native.threads import serial_blas
from dh2._operator.fields import Fields
from dh2._operator.linear import Composed, Linear
from dh2._operator.vectors import as_rows, on_gpu, shaped_like, taken
from dh2._solving.algebra import algebra_of, to_host
from dh2._solving.gmres import Ended, Settings, advanced, gmres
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


def _shape(built: Built) -> tuple[int, int]:
    halos, plan = built.halos, built.plan
    return (len(halos.rows.owner), len(halos.columns.owner)) if halos else (len(plan.row_order), len(plan.column_order))


class Operator(Linear, Fields):
    """A boundary integral operator in a device's memory. `build` and `load` make one."""

    def __init__(self, built: Built, engine: Engine) -> None:
        super().__init__(np.complex128, _shape(built))  # type: ignore[call-arg]
        self._engine, self._card = engine, engine.card
        self._split = engine if isinstance(engine, SplitEngine) else None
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

    @property
    def owned(self) -> Array:
        """The columns that this rank owns, in ascending order; without `comm`, all."""
        return self._split.halos.columns.owned.copy() if self._split else np.arange(self.shape[1])

    @property
    def owned_rows(self) -> Array:
        """The same for the rows. With one space they are `owned`."""
        return self._split.halos.rows.owned.copy() if self._split else np.arange(self.shape[0])

    def apply(self, x: Any, mode: str = "normal") -> Any:
        """The product with an (N,) or (N, k) array. A CuPy array is answered by one."""
        x = taken(x)
        return shaped_like(self._engine.apply(self._vectors(x, mode, self.shape), mode), x)

    def apply_owned(self, x: Any, mode: str = "normal") -> Any:
        """The product, from the entries that this rank owns to those that it owns."""
        if self._split is None:
            return self.apply(x, mode)
        halos, x = self._split.halos, taken(x)
        rows = self._vectors(x, mode, (len(halos.rows.owned), len(halos.columns.owned)))
        return shaped_like(self._split.like(self._split.apply_owned(to_host(rows), mode), rows), x)

    def _vectors(self, x: Any, mode: str, shape: tuple[int, ...]) -> Any:
        with together(self._split.ranks if self._split else None, "the check of a vector"):
            if mode not in MODES:
                raise InputError(f"The mode must be one of {', '.join(MODES)}, not {mode!r:.60}.")
            return self._rows(x, "The vector", shape[mode == "normal"], narrow=True)

    def _rows(self, x: Any, name: str, size: int, narrow: bool = False) -> Any:
        if on_gpu(x) and self.device == "cpu":
            raise InputError(f"{name} is on a GPU, but the operator is on the CPU. Build it with device='cuda'.")
        return as_rows(x, size, name, narrow)

    def _product(self, x: Any, adjoint: bool) -> Any:
        return self.apply(x, "adjoint" if adjoint else "normal")

    def _transpose(self) -> Any:
        return Composed(self.shape[::-1], _transposed, self)

    def _built(self) -> Built:
        figures = self.error_estimate, self.build_seconds, self.warnings
        return Built(self.mesh, self._request, self._engine.plan(), *figures)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy is on the same device, and gives the same bits."""
        return _rebuilt, (self._built(), self.device)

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
        with together(self._split.ranks if self._split else None, "a solve"):
            settings = Settings(
                self._request.accuracy if rtol is None else rtol, restart, max_iterations, preconditioner
            )
            solving = Solving(self, self._rows(b, "The right-hand side", self.shape[1]), settings)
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


def _transposed(x: Any, adjoint: bool, operator: Operator) -> Any:
    return operator.apply(np.conj(taken(x))).conj() if adjoint else operator.apply(x, "transpose")


def _rebuilt(built: Built, device: str) -> Operator:
    return Operator(built, devices.choose(device).engine(with_values(built.plan, _aligned)))


def _aligned(values: Array) -> Array:
    if values.ctypes.data % CACHE_LINE == 0:
        return values
    copy = aligned_zeros(len(values), values.dtype)
    copy[:] = values
    return copy


class Solving:
    """A solve that goes one product at a time, so that other work can come between."""

    def __init__(self, operator: Operator, rows: Any, settings: Settings) -> None:
        self._operator, self._settings, self._given = operator, settings, rows
        self._steps = self._run(rows)
        self.iteration, self.residual = 0, 1.0

    def _run(self, rows: Any) -> Generator[tuple[int, float], None, Ended]:
        operator, engine, split = self._operator, self._operator._engine, self._operator._split
        card, request, space = None if split else engine.card, operator._request, operator._request.spaces[1]
        if self._settings.preconditioner == "mass":
            precondition = inverse_mass(card, operator.mesh, space)
        else:
            precondition = inverse_of_sum(card, operator.mesh, space, request.wavenumber, request.weights)
        multiply, algebra = functools.partial(engine.apply, mode="normal"), algebra_of(card)
        if split:
            multiply, algebra = functools.partial(split.apply_owned), SplitAlgebra(split.ranks, split.halos.columns)
            precondition = split.on_owned(
                precondition, diagonal=(space, self._settings.preconditioner) == ("p0", "mass")
            )
        return (yield from gmres(algebra, multiply, precondition, algebra.put_rows(rows), self._settings))

    def advance(self) -> Solution | None:
        """The solution, with a row for each right-hand side, once there is one."""
        engine = self._operator._engine
        with serial_blas():
            outcome = engine.run(lambda: advanced(self._steps))
        if not isinstance(outcome, Ended):
            self.iteration, self.residual = outcome
            return None
        solution = self._solution(outcome)
        del outcome
        engine.tidy()
        return solution

    def _solution(self, outcome: Ended) -> Solution:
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
                    else "It has stagnated. The operator may be nearly singular, so that rounding decides: build it "
                    "with a tolerance below 1e-5, in double precision. Else raise restart or rtol."
                )
            )
        rows = self._operator._engine.hand_over(outcome.rows, self._given)
        return Solution(rows, converged, outcome.iterations, outcome.residuals, tuple(notes))
