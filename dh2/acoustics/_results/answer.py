"""One frequency of a model, solved, with all that it was solved from."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dh2._arrays import Array
from dh2.acoustics._model.boundary import Values
from dh2.acoustics._model.placing import Placed, placed_again
from dh2.acoustics._model.sources import Case
from dh2.acoustics._results.mechanics import Mechanics, forces_of
from dh2.acoustics._results.solution import Solution
from dh2.acoustics._solving import sweep
from dh2.acoustics._solving.bands import Band
from dh2.acoustics._solving.estimate import PROMISE
from dh2.acoustics._solving.setup import Setup
from dh2.acoustics._solving.tightening import Outcome

_MARGIN = 2  # on a tolerance that the drivers need


@dataclass(frozen=True)
class Answer:
    """With `volts`, (cases, drivers), it is that of the drivers alone, fed so."""

    setup: Setup
    values: Values
    placed: Placed
    outcome: Outcome
    volts: Array | None = None

    @staticmethod
    def of(setup: Setup, values: Values, placed: Placed) -> "Answer":
        """Solve. The sources may have been placed on another mesh. Collective: every rank of the setup must call it."""
        placed = placed_again(setup.geometry, placed)
        return Answer(setup, values, placed, _solved(setup, values, placed)).with_sure_drivers()

    def with_sure_drivers(self) -> "Answer":
        """Solve again, if the drivers' own resonances make too much of its error. Collective."""
        if not self.placed.driver_count or not self.outcome.converged:
            return self
        growth = self.mechanics.growth
        if self.outcome.error * growth <= PROMISE * self.setup.tolerance:
            return self
        tighter = replace(self.setup, tolerance=self.setup.tolerance / (_MARGIN * growth))
        outcome = _solved(tighter, self.values, self.placed)
        spent = {name: getattr(self.outcome, name) + getattr(outcome, name) for name in ("iterations", "seconds")}
        return replace(self, outcome=outcome._replace(**spent))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"setup": self.setup.portable()}

    def noting(self, notes: list[str]) -> "Answer":
        """With these in place of its own."""
        return self._with(outcome=self.outcome._replace(notes=notes))

    def fed(self, volts: Array) -> "Answer":
        return self._with(volts=volts)

    def _with(self, **changes: Any) -> "Answer":
        """It keeps the mechanics that have been found."""
        other = replace(self, **changes)
        if "mechanics" in vars(self):
            vars(other)["mechanics"] = self.mechanics
        return other

    @functools.cached_property
    def mechanics(self) -> Mechanics:
        """Of a model with drivers."""
        return Mechanics(self._solved_cases(self.placed.of_drivers))

    def solution(self) -> Solution:
        """Of the cases that the user gave."""
        if self.volts is not None or not self.placed.sources:
            return self._unsourced()
        return self._with_drivers(self._solved_cases(slice(len(self.placed.sources))))

    def unsourced(self) -> Solution | None:
        """Of the driven parts and the drivers by themselves, if there are any."""
        return self._unsourced() if self.setup.geometry.is_driven else None

    def _unsourced(self) -> Solution:
        if self.volts is None and self.placed.of_driven_parts:
            return self._with_drivers(self._solved_cases(self.placed.of_driven_parts))
        count = 1 if self.volts is None else len(self.volts)
        silent = Case.silent(self.setup.geometry.mesh.dimension, np.zeros(1 + self.placed.driver_count))
        return self._with_drivers(self._solution_of([silent] * count, np.zeros((count, self.outcome.x.shape[1]))))

    def _with_drivers(self, held: Solution) -> Solution:
        """From a solution in which they are held still."""
        if not self.placed.driver_count:
            return held
        cases = held.equations.cases
        forces = forces_of(held) if any(case.drive.any() for case in cases) else np.zeros((len(cases), 1))
        velocities = self.mechanics.velocities(self.fed_volts, forces)
        moved = [
            replace(case, drive=np.append(case.drive[0], own)) for case, own in zip(cases, velocities, strict=True)
        ]
        return self._solution_of(moved, held.x + velocities @ self.outcome.x[self.placed.of_drivers])

    @property
    def fed_volts(self) -> Array:
        """(cases or 1, drivers)."""
        return self.mechanics.volts[None] if self.volts is None else self.volts

    def _solved_cases(self, cases: slice) -> Solution:
        return self._solution_of(self.placed.cases[cases], self.outcome.x[cases])

    def _solution_of(self, cases: list[Case], x: Array) -> Solution:
        return Solution(self.setup.equations(self.values, cases, self.outcome.field_tolerance), x)


def _solved(setup: Setup, values: Values, placed: Placed) -> Outcome:
    [(_, outcome)] = sweep.outcomes(setup, [values], placed.cases, [Band.of_one(0)])
    return outcome
