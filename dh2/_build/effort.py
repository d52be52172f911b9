"""How hard one attempt at a build tries, and how the next tries harder."""

from dataclasses import dataclass

import numpy as np

from dh2._assembly.patches import Side
from dh2._backend.backend import Backend
from dh2._build.problem import Problem
from dh2._build.sampling import Errors
from dh2._schemes.cover import Covers
from dh2._schemes.storage import NarrowStorage, PlainStorage, Storage

_FINEST = 1e-13

# In goals: quadrature is tightened if it errs by more than the first. Then each part aims at its own error.
_QUADRATURE_BLAMED_FROM = 0.35
_QUADRATURE_AIM = 0.15
_COMPRESSION_AIM = 0.45
_LARGEST_STEP = 0.02  # of the compression

_NARROW_FROM = 1e-4  # the tolerance: narrow panels err by 2e-5 to 4e-5
_NARROW_SPREAD = 16  # at that tolerance, of the sizes in a patch: small rows bear the rounding of large ones
_NARROW_WAVE = 0.05  # κ times a typical edge; below it, a hypersingular operator's entries cancel on a solution


@dataclass(frozen=True)
class Effort:
    attempt: int  # from 1
    quadrature: float  # its relative accuracy
    compression: float  # the far field's
    dtype: str  # of vectors and matrices

    @staticmethod
    def first(problem: Problem) -> "Effort":
        return Effort(1, problem.accuracy, problem.goal, problem.dtype)

    def raised(self, problem: Problem, errors: Errors, errors_of_quadrature: Errors) -> "Effort":
        """The next attempt's, which tightens the quadrature or the compression, whichever missed."""
        whole = errors.worst / problem.goal
        of_quadrature = errors_of_quadrature.worst / problem.goal
        of_compression = np.sqrt(max(whole**2 - of_quadrature**2, 0))

        quadrature = self.quadrature
        if of_quadrature > _QUADRATURE_BLAMED_FROM:
            quadrature = max(quadrature * _QUADRATURE_AIM / of_quadrature, _FINEST)
        step = float(np.clip(_COMPRESSION_AIM / (of_compression + 1e-9), _LARGEST_STEP, 1))
        dtype = self.dtype if self.attempt == 1 else "complex128"  # what one tightening did not cure may be rounding
        return Effort(self.attempt + 1, quadrature, self.compression * step, dtype)

    def storage(self, problem: Problem, covers: Covers, backend: Backend) -> Storage:
        if self.dtype == "complex64" and _suits_narrow_panels(problem, covers):
            return NarrowStorage(backend, self.dtype)
        return PlainStorage(backend, self.dtype)


def _suits_narrow_panels(problem: Problem, covers: Covers) -> bool:
    green = problem.form.green
    room = (problem.request.tolerance or 0) / _NARROW_FROM * (1 + 1e-9)
    if room < 1:
        return False
    if green.dimension == 2:  # along a curve, whose panels are small anyway, the errors would add up
        return False
    if problem.form.hypersingular and abs(green.wavenumber) < _NARROW_WAVE:
        return False
    if problem.needed and not problem.is_trimmed:  # the entries that are not wanted may be huge
        return False
    spread = _spread(covers.rows.side)
    if not covers.mutual:
        spread = max(spread, _spread(covers.columns.side))
    return spread <= _NARROW_SPREAD * room


def _spread(side: Side) -> float:
    """The largest ratio between the integrals of two functions in one patch."""
    rows = side.patches.rows
    integrals = side.space.integrals()[rows.items]
    first = rows.start[:-1][np.diff(rows.start) > 0]
    return float((np.maximum.reduceat(integrals, first) / np.minimum.reduceat(integrals, first)).max())
