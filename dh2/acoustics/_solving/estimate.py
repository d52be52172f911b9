"""How far a solution may be from the exact one of the discrete equations.

The error solves the equations for two loads: the residual, and the defect, which is what the compressed operators miss
on this solution. The residual is known. The defect is known on sampled rows, from which likely defects are made up.

Preconditioned, both are pressures: the noise. The error is at most the noise times the amplification, which is the norm
of the preconditioned matrix's inverse. Where that bound is not small enough, the equations are solved for the likely
defects, and the errors that come out are measured on each body, on each part, and in the field.
"""

import functools
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, phases_of
from dh2.acoustics._equations.equations import Equations
from dh2.acoustics._solving.levels import Levels
from dh2.acoustics._solving.radiation import Radiation

PROMISE = 30  # tolerances, within which a converged result is of the discrete equations' exact solution

# These constants, and the margins below, were set on the models of `benchmarks.random_models`.
_SMALL_ZONE = 500  # unknowns
_TINY_MODEL = 100  # unknowns
_LEAST_NOISE = 0.5  # of the working tolerance, in the bound: for rows that the sample missed
_UNSEEN = 0.1  # of the working tolerance: the error of the loads, and of the sampled rows themselves
_RESONANT = 30  # from this amplification on, the error is one mode, which may live where the field is quiet

_FIELD_MARGIN = 6  # fields may lose this factor to cancellation before they are integrated more finely
_TIGHTEST_FIELD = 1e-11
_PROBE_MARGIN = 0.1  # the chance that a probe misses a resonance is about its square


class _Margins(NamedTuple):
    """An error that is made of few terms scatters more round its likely size: on a small zone, and in a single mode."""

    of_bound: float
    of_likely: float
    one_mode_from: float  # from this amplification on, the likely error's margin rises as its root
    of_one_mode: float  # by at most this factor


_ON_LARGE_ZONES = _Margins(of_bound=1.5, of_likely=1.7, one_mode_from=10, of_one_mode=2.0)
_ON_SMALL_ZONES = _Margins(of_bound=2.5, of_likely=1.7, one_mode_from=1.5, of_one_mode=3.4)
_ON_TINY_MODELS = _Margins(of_bound=3.5, of_likely=2.6, one_mode_from=3, of_one_mode=2.4)


class Estimate(NamedTuple):
    """Of the worst case. All are relative."""

    error: float  # with its margin
    margin: float
    residual: float
    amplification: float
    cancellation: float  # the strongest scattered field that the solution's size allows, over its own
    field_tolerance: float  # to which fields must be integrated, to keep the user's tolerance


class Estimator:
    """For the solutions of one frequency's equations. `tolerance` is the user's."""

    def __init__(self, equations: Equations, tolerance: float) -> None:
        self._equations = equations
        self._tolerance = tolerance
        self.allowed = PROMISE * tolerance
        self.levels = Levels(equations)

    @functools.cached_property
    def _radiation(self) -> Radiation:
        return Radiation(self._equations)

    @property
    def _margins(self) -> _Margins:
        if self._equations.unknowns.size < _TINY_MODEL:
            return _ON_TINY_MODELS
        sizes = np.diff(self._equations.unknowns.zones.means.indptr)
        return _ON_SMALL_ZONES if sizes.min() < _SMALL_ZONE else _ON_LARGE_ZONES

    @property
    def probe(self) -> Array:
        """A random load. Solved beside the cases, it excites the resonances that their sources happen not to.

        It is larger where the equations are stiffer, so that its solution is of one size everywhere. It is the same
        at every frequency.
        """
        unknowns = self._equations.unknowns
        widths = unknowns.areas ** (1 / (self._equations.geometry.mesh.dimension - 1))
        sizes = unknowns.coupling.sizes[unknowns.size_class]
        stiffness = np.where(unknowns.is_hypersingular, 1 + 0.5 * sizes / widths, 1)
        phases = np.exp(2j * np.pi * np.random.default_rng(0).random(unknowns.size))
        return np.asarray(phases * unknowns.areas * stiffness)[None]

    @property
    def probe_tolerance(self) -> float:
        """One mode holds about 1/√n of a random load, so a residual well below that has met every mode."""
        return _PROBE_MARGIN / float(np.sqrt(self._equations.unknowns.size))

    def with_unseen(self, defects: Array, x: Array, loads: Array, factor: float = 1.0) -> Array:
        """Add to (2, cases, equations) likely defects what no sample sees, that many times.

        That is the loads' error, and the error of the sampled rows themselves, which is likely to be in phase with x.
        """
        unknowns = self._equations.unknowns
        share = factor * _UNSEEN * self._equations.tolerance
        of_rows = unknowns.areas * self.levels.of_equations(x) * phases_of(x[:, unknowns.beside])
        return np.asarray(defects + share * (np.abs(loads) * phases_of(defects) + np.array([of_rows, -of_rows])))

    def bounds(self, x: Array, residuals: Array, defects: Array, amplification: float) -> Array:
        """For each case, from its preconditioned residual and defect. The loudest noise may reach the quietest part."""
        levels = self.levels.of(x)
        quietest = np.broadcast_to(levels.min(axis=1, keepdims=True), levels.shape)
        of_defects = np.maximum(self.levels.relative(defects, quietest), _LEAST_NOISE * self._equations.tolerance)
        noise = self.levels.relative(residuals, quietest) + of_defects
        cancellation = np.maximum(self._radiation.cancellation(x, self.levels).of_unknowns, 1)
        return np.asarray(self._margins.of_bound * amplification * noise * cancellation)

    def likely(self, x: Array, errors: Array, amplification: float) -> Array:
        """For each case, from the (2, cases, unknowns) solutions for its likely defects."""
        levels = self.levels.of(x)
        sizes = [self.levels.relative(each, levels) for each in errors]
        if amplification > _RESONANT:
            sizes += [self.levels.relative_by_node(each, x) for each in errors]
        sizes += [self._radiation.relative(each, x) for each in errors]
        return np.asarray(self._margin(amplification) * np.max(sizes, axis=0))

    def _margin(self, amplification: float) -> float:
        one_mode = np.clip(np.sqrt(amplification / self._margins.one_mode_from), 1, self._margins.of_one_mode)
        return float(self._margins.of_likely * one_mode)

    def estimate(self, x: Array, errors: Array, residuals: Array, amplification: float) -> Estimate:
        """From each case's relative error and residual."""
        cancellation = max(float(self._radiation.cancellation(x, self.levels).of_all.max()), 1.0)

        # Near a quiet part, too, the field is what is left of the loud parts' terms.
        contrast = 1.0
        if x.size:
            levels = self.levels.of(x) + 1e-300
            contrast = float((levels.max(axis=1) / levels.min(axis=1)).max())
        lost = max(
            cancellation / _FIELD_MARGIN, min(contrast / _FIELD_MARGIN, self._tolerance / self._equations.tolerance), 1
        )
        field_tolerance = max(self._tolerance / lost, _TIGHTEST_FIELD)

        error = float(np.nan_to_num(errors.max(), nan=np.inf, posinf=np.inf))
        margin = self._margin(amplification) if x.size else 1.0
        return Estimate(error, margin, float(residuals.max()), amplification, cancellation, field_tolerance)
