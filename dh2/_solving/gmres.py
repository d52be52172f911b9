"""Restarted GMRES, preconditioned on the right, so that what it minimises is the true residual.

SciPy's cannot keep vectors on a GPU, nor share one product among several right-hand sides.
"""

import numbers
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._errors import InputError
from dh2._solving.algebra import Algebra
from dh2._solving.arnoldi import Cycle
from dh2._solving.maps import Map

PRECONDITIONERS = ("mass", "laplacian")
_FACTOR_BYTES = 6000  # an unknown, for the sparse factors of "laplacian"
_BASIS_BYTES = 1 << 30  # right-hand sides go together while their Krylov bases fit in this
_STAGNANT = 0.999  # a whole cycle that leaves this much of the residual ends the solve
_AIM = 0.95  # of the goal, so that the true residual meets it too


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
        """How many right-hand sides of that size are solved at once."""
        return max(1, _BASIS_BYTES // self._basis_bytes(size))

    def workspace_bytes(self, size: int, count: int) -> int:
        """About what a solve for so many right-hand sides takes."""
        factors = 0 if self.preconditioner == "mass" else _FACTOR_BYTES * size
        return min(count, self.together(size)) * self._basis_bytes(size) + 48 * size * count + factors

    def _basis_bytes(self, size: int) -> int:
        return 16 * size * (min(self.restart, self.max_iterations, size) + 6)


class System(NamedTuple):
    """Linear equations, with their vectors where the algebra has them."""

    algebra: Algebra
    multiply: Map
    precondition: Map


class Step(NamedTuple):
    iteration: int
    residual: float  # the worst of the right-hand sides under way


class Ended(NamedTuple):
    rows: Any
    remainders: Any  # b − Gx, from a last product
    iterations: Array
    residuals: Array  # ‖b − Gx‖/‖b‖
    amplifications: Array  # lower bounds of the norm of the preconditioned operator's inverse


Steps = Generator[Step, None, Ended]


class _Solve:
    """The state of all right-hand sides between cycles."""

    def __init__(self, system: System, rows: Any, settings: Settings, goals: Array) -> None:
        algebra = system.algebra
        self._system = system
        self._settings = settings
        self._goals = goals
        self._size = algebra.length(rows)

        peaks = algebra.peaks(rows)
        self._scale = algebra.put(np.where(peaks > 0, peaks, 1)[:, None])  # so that squares neither overflow nor vanish
        self._loads = rows / self._scale
        self._load_norms = algebra.norms(self._loads)

        self._solution = algebra.xp.zeros_like(self._loads)
        self._remainder = self._loads.copy()
        self._residuals = (self._load_norms > 0).astype(float)
        self._iterations = np.zeros(len(rows), np.int64)
        self._amplifications = np.zeros(len(rows))
        self._products = 0

    def run(self) -> Steps:
        waiting = np.flatnonzero(self._load_norms).tolist()
        while waiting:
            group = waiting[: self._settings.together(self._size)]
            cycles = {i: self._cycle(i) for i in group}
            yield from self._extend(cycles)
            unfinished = self._correct(cycles)
            waiting = unfinished[::-1] + waiting[len(group) :]
        rows = self._solution * self._scale
        return Ended(rows, self._remainder * self._scale, self._iterations, self._residuals, self._amplifications)

    def _cycle(self, i: int) -> Cycle:
        length = min(self._settings.restart, self._size, self._settings.max_iterations - int(self._iterations[i]))
        return Cycle(self._system.algebra, self._remainder[i], float(self._residuals[i] * self._load_norms[i]), length)

    def _extend(self, cycles: dict[int, Cycle]) -> Generator[Step, None, None]:
        """Extend the cycles, with one product for all, until each has reached its goal or its end."""
        algebra, multiply, precondition = self._system
        active = list(cycles)
        while active:
            newest = [cycles[i].newest for i in active]
            images = multiply(precondition(algebra.xp.stack(newest) if len(newest) > 1 else newest[0][None]))
            self._iterations[active] += 1
            self._products += 1
            can_go_on = {i: cycles[i].extend(images[n]) for n, i in enumerate(active)}
            reached = {i: cycles[i].residual / self._load_norms[i] for i in active}
            active = [i for i in active if can_go_on[i] and reached[i] > _AIM * self._goals[i]]
            yield Step(self._products, float(max(reached.values())))

    def _correct(self, cycles: dict[int, Cycle]) -> list[int]:
        """Take each cycle's correction if its true residual is smaller. Returns those that need another cycle."""
        algebra, multiply, precondition = self._system
        group = list(cycles)
        found = [cycles[i].amplification() for i in group]
        self._amplifications[group] = np.maximum(self._amplifications[group], found)
        corrections = precondition(algebra.xp.stack([cycles.pop(i).correction() for i in group]))  # frees the bases
        trials = algebra.xp.stack([self._solution[i] for i in group]) + corrections
        images = multiply(trials)

        unfinished = []
        for n, i in enumerate(group):
            remainder = self._loads[i] - images[n]
            before = self._residuals[i]
            after = float(algebra.norms(remainder)) / self._load_norms[i]
            if after < before:
                self._solution[i] = trials[n]
                self._remainder[i] = remainder
                self._residuals[i] = after
            if self._goals[i] < after < _STAGNANT * before and self._iterations[i] < self._settings.max_iterations:
                unfinished.append(i)
        return unfinished


def gmres(system: System, rows: Any, settings: Settings, goals: Array | None = None) -> Steps:
    """Solve for each row, to the relative residual `settings.rtol`, or to its own in `goals`.

    It yields after each product, and does nothing until it is first advanced.
    """
    if goals is None:
        goals = np.full(len(rows), settings.rtol)
    return (yield from _Solve(system, rows.astype(np.complex128, copy=False), settings, goals).run())


def advanced(steps: Steps) -> Step | Ended:
    """Take one step."""
    try:
        return next(steps)
    except StopIteration as end:
        ended: Ended = end.value
        return ended
