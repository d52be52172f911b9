"""Keep the tolerance for the solution: attempt each frequency with ever tighter operators, until its error is small.

The first attempt works at about the user's tolerance, and is the last for most models. Frequencies that need another go
on from their solutions, in new bands. Below 1e-5 the operators are in double precision.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from dh2._arrays import Array
from dh2._errors import MemoryLimitError
from dh2.acoustics._model.boundary import Values
from dh2.acoustics._model.sources import Case
from dh2.acoustics._solving.bands import Band, attempts, plan
from dh2.acoustics._solving.estimate import PROMISE
from dh2.acoustics._solving.setup import Setup
from dh2.acoustics._solving.solver import Attempt

# The next attempt aims this many times below the promise, and a little further after a long step, which is less sure.
_AIM = 3
_AIM_POWER = 1.15
_LARGEST_STEP = 1e4  # by which the working tolerance falls
_FIRST_STEP = 1e-4  # the least share of the user's tolerance that a first attempt has,
_FIRST_STEP_IF_OPEN = 0.1  # and if the space has an opening
_DUCT = 4  # the slenderness from which a space is one
_TIGHTEST = 1e-12  # quadrature and rounding reach about a tenth of this


class Outcome(NamedTuple):
    x: Array  # (cases, unknowns)
    iterations: int
    converged: bool
    seconds: float
    notes: list[str]
    field_tolerance: float
    error: float = 0.0  # as estimated


def first_tolerance(setup: Setup, values: Values) -> float:
    """Where the equations are known to amplify, an attempt at the user's would be wasted.

    So they do in a closed space far below its first resonance, and in a duct, by about twice its slenderness.
    """
    shares = [1.0]
    for room in setup.geometry.rooms:
        wavenumber, _ = values.fluids[room.fluid]
        least = _FIRST_STEP if room.is_sealed else _FIRST_STEP_IF_OPEN
        share = min(abs(wavenumber * room.size / 2) ** 2, 1)
        if room.slenderness > _DUCT:
            share /= 2 * room.slenderness
        shares.append(max(share, least))
    return setup.tolerance * min(shares)


def first_plan(setup: Setup, values: Sequence[Values], cases: Sequence[Case], spread: bool) -> list[Band]:
    """The bands of a sweep's first attempts. Collective: every rank of the setup must call it."""
    equations = [setup.equations(each, cases, first_tolerance(setup, each)) for each in values]
    return plan(setup, dict(enumerate(equations)), spread)


class Tightening:
    """Solves bands of the frequencies `values`. `spread` says whether other workers may share the host's memory."""

    def __init__(self, setup: Setup, values: Mapping[int, Values], cases: Sequence[Case], spread: bool) -> None:
        self._setup = setup
        self._values = values
        self._cases = cases
        self._spread = spread
        self._allowed = PROMISE * setup.tolerance
        self._doubtful: dict[int, Attempt] = {}  # the latest attempt of each frequency that needs another

    def outcomes(self, band: Band) -> Iterator[tuple[int, Outcome]]:
        """Each member's number and outcome, as it ends."""
        tolerance = min(first_tolerance(self._setup, self._values[member]) for member in band.members)
        yield from self._attempt(band, tolerance)
        while self._doubtful:
            for narrower in self._replanned():
                yield from self._attempt_again(narrower)

    def _attempt(self, band: Band, tolerance: float) -> Iterator[tuple[int, Outcome]]:
        equations = [self._setup.equations(self._values[member], self._cases, tolerance) for member in band.members]
        starts = {at: self._doubtful[member].x for at, member in enumerate(band.members) if member in self._doubtful}
        for at, attempt in attempts(self._setup, equations, band, starts):
            member = band.members[at]
            earlier = self._doubtful.pop(member, None)
            if earlier:
                iterations = earlier.iterations + attempt.iterations
                attempt = attempt._replace(iterations=iterations, seconds=earlier.seconds + attempt.seconds)

            # Rounding can stall GMRES too, so it is blamed only if tighter operators have not helped.
            is_too_slow = attempt.out_of_iterations and earlier is not None and earlier.out_of_iterations
            if attempt.estimate.error <= self._allowed:
                yield member, self._outcome(attempt, [])
            elif is_too_slow:
                yield member, self._failure(member, attempt, _too_slow(attempt))
            elif tolerance <= _TIGHTEST:
                yield member, self._failure(member, attempt, _too_sensitive(attempt))
            else:
                self._doubtful[member] = attempt

    def _attempt_again(self, band: Band) -> Iterator[tuple[int, Outcome]]:
        tolerance = min(self._next_tolerance(self._doubtful[member]) for member in band.members)
        try:
            yield from self._attempt(band, tolerance)
        except MemoryLimitError as error:
            cause = f"It needs operators at the tolerance {tolerance:.1g}, which do not fit. {error}"
            for member in band.members:
                if member in self._doubtful and self._doubtful[member].tolerance > tolerance:
                    yield member, self._failure(member, self._doubtful.pop(member), cause)

    def _replanned(self) -> list[Band]:
        equations = {
            member: self._setup.equations(self._values[member], self._cases, self._next_tolerance(attempt))
            for member, attempt in self._doubtful.items()
        }
        return plan(self._setup, equations, self._spread)

    def _next_tolerance(self, attempt: Attempt) -> float:
        excess = min(attempt.estimate.error / self._allowed, _LARGEST_STEP)
        step = min((_AIM * excess) ** _AIM_POWER, _LARGEST_STEP)
        return max(attempt.tolerance / step, _TIGHTEST)

    def _outcome(self, attempt: Attempt, notes: list[str]) -> Outcome:
        estimate = attempt.estimate
        return Outcome(
            attempt.x, attempt.iterations, not notes, attempt.seconds, notes, estimate.field_tolerance, estimate.error
        )

    def _failure(self, member: int, attempt: Attempt, cause: str) -> Outcome:
        error = attempt.estimate.error
        expected = "as large as the result"
        if error < 1:
            expected = f"of about {error / attempt.estimate.margin:.1g}, and up to {error:.2g}"
        note = (
            f"At {self._values[member].frequency:g} Hz the solve did not converge: expect a relative error {expected}, "
            f"where the tolerance {self._setup.tolerance:g} allows {self._allowed:g}. {cause}"
        )
        return self._outcome(attempt, [note])


def _too_slow(attempt: Attempt) -> str:
    return (
        f"GMRES still had the residual {attempt.estimate.residual:.1g} after {attempt.iterations} iterations. "
        "A space with very many undamped modes needs more: give its walls or its fluid some loss."
    )


def _too_sensitive(attempt: Attempt) -> str:
    estimate = attempt.estimate
    tightest = "The operators are as accurate as they can be, but"
    growth = estimate.error / attempt.tolerance
    if estimate.amplification**2 > growth and estimate.amplification > estimate.cancellation:
        return (
            f"{tightest} the equations amplify their errors {estimate.amplification:.1g} times, "
            "as at a resonance without loss, or in a closed space far below its first one."
        )
    if estimate.cancellation**2 > growth:
        return (
            f"{tightest} the scattered field is what is left of terms {estimate.cancellation:.1g} times as large, "
            "as for a body that is very small in wavelengths, or far along a duct below its cut-off."
        )
    return f"{tightest} some part is so much quieter than the rest that it drowns in their errors."
