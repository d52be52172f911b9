"""One frequency of a model, solved, with all that it was solved from."""

from dataclasses import dataclass, replace
from typing import Any

from dh2.acoustics._model.boundary import Values
from dh2.acoustics._model.placing import Placed, placed_again
from dh2.acoustics._results.solution import Solution
from dh2.acoustics._solving import sweep
from dh2.acoustics._solving.bands import Band
from dh2.acoustics._solving.setup import Setup
from dh2.acoustics._solving.tightening import Outcome


@dataclass(frozen=True)
class Answer:
    setup: Setup
    values: Values
    placed: Placed
    outcome: Outcome

    @staticmethod
    def of(setup: Setup, values: Values, placed: Placed) -> "Answer":
        """Solve. The sources may have been placed on another mesh. Collective: every rank of the setup must call it."""
        placed = placed_again(setup.geometry, placed)
        [(_, outcome)] = sweep.outcomes(setup, [values], placed.cases, [Band.of_one(0)])
        return Answer(setup, values, placed, outcome)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"setup": self.setup.portable()}

    def noting(self, notes: list[str]) -> "Answer":
        """With these in place of its own."""
        return replace(self, outcome=self.outcome._replace(notes=notes))

    def solution(self) -> Solution:
        """Of the cases that the user gave."""
        return self._of_cases(slice(-1) if self.placed.has_unsourced else slice(None))

    def unsourced(self) -> Solution | None:
        """Of the driven parts by themselves, if there are any."""
        if self.placed.has_unsourced:
            return self._of_cases(slice(-1, None))
        return None if self.placed.cases else self.solution()

    def _of_cases(self, cases: slice) -> Solution:
        equations = self.setup.equations(self.values, self.placed.cases[cases], self.outcome.field_tolerance)
        return Solution(equations, self.outcome.x[cases])
