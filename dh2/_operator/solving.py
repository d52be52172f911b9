"""Solving with an operator, one product at a time, so that other work can come between."""

from dataclasses import dataclass
from typing import Any

from dh2._build.request import Request
from dh2._distributed.engines import OperatorEngine
from dh2._errors import InputError
from dh2._mesh.mesh import Mesh
from dh2._native.threads import serial_blas
from dh2._solving.gmres import Ended, Settings, Step, Steps, advanced, gmres
from dh2._solving.laplacian import inverse_of_sum
from dh2._solving.mass import inverse_mass

DEFAULT_RESTART = 100
DEFAULT_ITERATIONS = 1000
_POINTLESS_BELOW = 0.02  # of the operator's tolerance: a residual


@dataclass(frozen=True)
class Solution:
    """What `Operator.solve` found.

    Attributes
    ----------
    x : ndarray of complex, shape (N,) or (N, k)
        The solution, shaped as the right-hand side was, and on its device.
    converged : bool
        Whether every residual is within `rtol`. That bounds no error in `x`.
    iterations : int, or ndarray of int, shape (k,)
        The products that each right-hand side took.
    residual : float, or ndarray of float, shape (k,)
        ‖b − Gx‖/‖b‖, from a last product.
    warnings : tuple of str
        What was also raised as an `AccuracyWarning`.

    Examples
    --------
    >>> G = dh2.build(dh2.shapes.sphere(4), 1)
    >>> solution = G.solve(G.plane_wave([0, 0, 1]))
    >>> solution.converged, solution.x.shape, solution.residual <= 1e-4
    (True, (128,), True)
    """

    x: Any
    converged: bool
    iterations: Any
    residual: Any
    warnings: tuple[str, ...]


def check_square(shape: tuple[int, int]) -> None:
    if shape[0] != shape[1]:
        raise InputError(
            f"A solve needs a square operator, but this one has {shape[0]} rows and {shape[1]} columns. "
            "Build it with one space."
        )


class Solving:
    """A solve for (k, unknowns) rows. `accuracy` is that of the operator."""

    def __init__(
        self, engine: OperatorEngine, mesh: Mesh, request: Request, accuracy: float, rows: Any, settings: Settings
    ) -> None:
        self._engine = engine
        self._accuracy = accuracy
        self._given = rows
        self._settings = settings
        self._steps = _steps(engine, mesh, request, rows, settings)
        self.iteration = 0
        self.residual = 1.0

    def advance(self) -> Solution | None:
        """Make one product. Returns the solution, with a row for each right-hand side, once there is one."""
        with serial_blas():
            outcome = self._engine.solving_backend.run(lambda: advanced(self._steps))
        if isinstance(outcome, Step):
            self.iteration, self.residual = outcome
            return None
        solution = self._solution(outcome)
        del outcome  # so that its arrays are given back too
        self._engine.backend.tidy()
        return solution

    def _solution(self, ended: Ended) -> Solution:
        rtol = self._settings.rtol
        notes = []
        if rtol < _POINTLESS_BELOW * self._accuracy:
            notes.append(
                f"The residual asked for, {rtol:g}, is far below the operator's tolerance, {self._accuracy:.2g}: "
                "the solution is no nearer the exact one for it. Build with a tighter tolerance."
            )
        converged = bool((ended.residuals <= rtol).all())
        if not converged:
            notes.append(self._failure(ended))
        rows = self._engine.solution(ended.rows, self._given)
        return Solution(rows, converged, ended.iterations, ended.residuals, tuple(notes))

    def _failure(self, ended: Ended) -> str:
        worst = ended.residuals.argmax()
        found = (
            f"GMRES did not converge: the residual is {ended.residuals[worst]:.2g} after "
            f"{ended.iterations[worst]} iterations, and {self._settings.rtol:g} was asked for."
        )
        if ended.iterations[worst] >= self._settings.max_iterations:
            return f"{found} Raise max_iterations or restart."
        return (
            f"{found} It has stagnated. The operator may be nearly singular, so that rounding decides: build it "
            "with a tolerance below 1e-5, in double precision. Else raise restart or rtol."
        )


def _steps(engine: OperatorEngine, mesh: Mesh, request: Request, rows: Any, settings: Settings) -> Steps:
    """The preconditioner is made at the first step, within the back end's `run`."""
    maps = engine.solving_backend.sparse_maps
    _, kind = request.kinds
    if settings.preconditioner == "mass":
        system = engine.system(inverse_mass(maps, mesh, kind), is_diagonal=kind.has_diagonal_mass)
    else:
        system = engine.system(inverse_of_sum(maps, mesh, kind, request.wavenumber, request.weights), is_diagonal=False)
    return (yield from gmres(system, system.algebra.put_rows(rows), settings))
