"""Restarted GMRES, preconditioned on the right, so that what it minimises is the true residual.

SciPy's cannot keep vectors on a GPU, nor share one product among several right-hand sides.
"""

import numbers
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from dh2._arrays import Array
from dh2._errors import InputError
from dh2._solving.algebra import Algebra

Map = Callable[[Any], Any]
PRECONDITIONERS = ("mass", "laplacian")
_FACTOR_BYTES = 6000  # an unknown, for the sparse factors of "laplacian"
_BASIS_BYTES = 1 << 30  # right-hand sides go together while their Krylov bases fit in this
_STAGNANT = 0.999  # a whole cycle that leaves this much of the residual ends the solve
_POWER_STEPS = 4  # they find the norm of a triangle's inverse within a factor of about 1.3


@dataclass(frozen=True)
class Settings:
    rtol: float
    restart: int
    max_iterations: int
    preconditioner: str = "mass"

    def __post_init__(self) -> None:
        if self.preconditioner not in PRECONDITIONERS:
            raise InputError(
                f"The preconditioner must be {' or '.join(PRECONDITIONERS)}, not {self.preconditioner!r:.60}."
            )
        if not isinstance(self.rtol, numbers.Real) or not 0 < self.rtol < 1:
            raise InputError(f"rtol must lie between 0 and 1, not {self.rtol!r:.60}.")
        for name, most in (("restart", 1000), ("max_iterations", 1_000_000)):
            value = getattr(self, name)
            if not isinstance(value, numbers.Integral) or not 1 <= int(value) <= most:
                raise InputError(f"{name} must be a whole number from 1 to {most}, not {value!r:.60}.")

    def together(self, size: int) -> int:
        return max(1, _BASIS_BYTES // self._basis_bytes(size))

    def workspace_bytes(self, size: int, count: int) -> int:
        factors = _FACTOR_BYTES * size * (self.preconditioner != "mass")
        return min(count, self.together(size)) * self._basis_bytes(size) + 48 * size * count + factors

    def _basis_bytes(self, size: int) -> int:
        return 16 * size * (min(self.restart, self.max_iterations, size) + 6)


class _Cycle:
    """The Arnoldi process of one right-hand side, with its least-squares problem kept triangular."""

    def __init__(self, algebra: Algebra, residual: Any, norm: float, length: int) -> None:
        self._algebra, self._length, self.steps = algebra, length, 0
        self.basis = algebra.xp.empty((length + 1, len(residual)), np.complex128)
        self.basis[0] = residual / norm
        self._triangle, self._norm = np.zeros((length, length), complex), norm
        self._rotation = np.eye(length + 1, dtype=complex)  # all Givens rotations so far

    @property
    def residual(self) -> float:
        return float(self._norm * abs(self._rotation[self.steps, 0]))

    def extend(self, image: Any) -> bool:
        """Take the operator's image of the newest basis vector. Returns whether it can go on."""
        j = self.steps
        column, size = self._algebra.extend(self.basis[: j + 2], image)
        whole = np.hypot(np.linalg.norm(column), size)
        column = self._rotation[: j + 1, : j + 1] @ column
        pivot = np.hypot(abs(column[j]), size)
        if not pivot > 1e-14 * whole:  # the operator is singular on this space
            return False
        givens = np.array([[column[j].conjugate(), size], [-size, column[j]]]) / pivot
        self._rotation[j : j + 2] = givens @ self._rotation[j : j + 2]
        self._triangle[:j, j], self._triangle[j, j], self.steps = column[:j], pivot, j + 1
        return self.steps < self._length and size > 1e-14 * whole

    def correction(self) -> Any:
        k = self.steps
        if k == 0:
            return 0 * self.basis[0]
        weights = scipy.linalg.solve_triangular(self._triangle[:k, :k], self._norm * self._rotation[:k, 0])
        return self._algebra.combine(self.basis[:k], weights)

    def amplification(self) -> float:
        """The norm of the operator's inverse on the Krylov space: 1/σ_min of the Hessenberg matrix."""
        if self.steps == 0:
            return 0.0
        triangle = self._triangle[: self.steps, : self.steps]
        vector = np.ones(self.steps, complex)
        for _ in range(_POWER_STEPS):
            left = scipy.linalg.solve_triangular(triangle, vector, trans="C", check_finite=False)
            vector = scipy.linalg.solve_triangular(triangle, left / np.linalg.norm(left), check_finite=False)
        return float(np.linalg.norm(vector))


class Ended(NamedTuple):
    rows: Any
    remainders: Any  # b − Gx, from a last product
    iterations: Array
    residuals: Array  # ‖b − Gx‖/‖b‖
    amplifications: Array  # lower bounds of the norm of the preconditioned operator's inverse


def gmres(
    algebra: Algebra, multiply: Map, precondition: Map, rows: Any, settings: Settings, goals: Array | None = None
) -> Generator[tuple[int, float], None, Ended]:
    """Solve for each row, to the relative residual `settings.rtol`, or to its own in `goals`.

    Yields after each product: the iterations so far, and the worst residual of those under way.
    """
    xp = algebra.xp
    size = algebra.length(rows)
    rows = rows.astype(np.complex128, copy=False)
    if goals is None:
        goals = np.full(len(rows), settings.rtol)

    peaks = algebra.peaks(rows)  # so that squares neither overflow nor vanish
    scale = algebra.put(np.where(peaks > 0, peaks, 1)[:, None])
    loads = rows / scale
    whole = algebra.norms(loads)

    solution = xp.zeros_like(loads)
    remainder = loads.copy()
    iterations = np.zeros(len(rows), np.int64)
    residuals = (whole > 0).astype(float)
    amplifications = np.zeros(len(rows))
    waiting = np.flatnonzero(whole).tolist()
    done = 0
    while waiting:
        group = waiting[: settings.together(size)]
        waiting = waiting[len(group) :]
        lengths = np.minimum(min(settings.restart, size), settings.max_iterations - iterations)
        cycles = {i: _Cycle(algebra, remainder[i], float(residuals[i] * whole[i]), int(lengths[i])) for i in group}

        active = group
        while active:
            newest = [cycles[i].basis[cycles[i].steps] for i in active]
            images = multiply(precondition(xp.stack(newest) if len(newest) > 1 else newest[0][None]))
            iterations[active] += 1
            able = {i: cycles[i].extend(images[n]) for n, i in enumerate(active)}
            reached = {i: cycles[i].residual / whole[i] for i in active}
            active = [i for i in active if able[i] and reached[i] > 0.95 * goals[i]]
            done += 1
            yield done, float(max(reached.values()))

        amplifications[group] = np.maximum(amplifications[group], [cycles[i].amplification() for i in group])
        corrections = precondition(xp.stack([cycles.pop(i).correction() for i in group]))
        trials = xp.stack([solution[i] for i in group]) + corrections
        images = multiply(trials)
        for n, i in enumerate(group):
            left = loads[i] - images[n]
            before = residuals[i]
            after = float(algebra.norms(left)) / whole[i]
            if after < before:
                solution[i] = trials[n]
                remainder[i] = left
                residuals[i] = after
            if goals[i] < after < _STAGNANT * before and iterations[i] < settings.max_iterations:
                waiting.insert(0, i)
    return Ended(solution * scale, remainder * scale, iterations, residuals, amplifications)


def advanced(steps: Generator[tuple[int, float], None, Ended]) -> tuple[int, float] | Ended:
    try:
        return next(steps)
    except StopIteration as end:
        ended: Ended = end.value
        return ended
