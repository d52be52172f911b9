"""Build a Plan, measure its error, and tighten it until the tolerance is kept."""

import functools
import threading
import time
import zlib
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._build import memory
from dh2._build.near_part import NearPart, Progress
from dh2._build.plans import mass_plan, whole_plan
from dh2._build.problem import Problem, Selection
from dh2._build.request import Request
from dh2._build.sampling import SampledRows
from dh2._distributed.engine import Halos, SplitEngine, connected
from dh2._distributed.halo import even_owners
from dh2._distributed.ranks import Ranks
from dh2._engine.devices import engine_on
from dh2._engine.engine import Engine
from dh2._errors import InputError
from dh2._mesh.mesh import Mesh
from dh2._native.cards import Card
from dh2._native.threads import alongside, in_turn, parallel_map, serial_blas
from dh2._plan.packing import PanelSet, stored_bytes
from dh2._plan.stages import Plan
from dh2._schemes.cover import Places
from dh2._schemes.far_field import Arrangement, FarField, far_field
from dh2._schemes.interpolation import BisectionLayout, InterpolationBases
from dh2._schemes.lattice.allowance import operator_allowance
from dh2._schemes.lattice.bases import LatticeBases
from dh2._schemes.lattice.layout import LatticeLayout
from dh2._schemes.lattice.tuning import far_part_of
from dh2._schemes.leaves import Storage
from dh2._schemes.scheme import Bases

_EXACT_ROWS = 0.2  # the sampled rows' quadrature error, as a share of the build's
_ACCEPTED = 0.8  # of the tolerance; the rest covers the sample's own scatter, about a tenth
_IN_TURN_FROM = 1_000_000  # elements; two steps at once would add their temporary arrays
_ATTEMPTS = 4
_FINEST = 1e-13


@dataclass(frozen=True)
class Built:
    mesh: Mesh
    request: Request
    plan: Plan
    error_estimate: float
    build_seconds: float
    warnings: tuple[str, ...]
    halos: Halos | None = None  # if the Plan is one rank's part
    sample: SampledRows | None = None  # if it stores its rows

    def engine(self, card: Card | None, ranks: Ranks | None = None) -> Engine:
        return _engine(card, ranks, self.plan, self.halos)


def _engine(card: Card | None, ranks: Ranks | None, plan: Plan, halos: Halos | None) -> Engine:
    return SplitEngine(ranks, card, plan, halos) if ranks and halos else engine_on(card, plan)


class _Errors(NamedTuple):
    """Relative errors on the sampled rows."""

    whole: float
    small_rows: float  # of the worst size class by itself

    @staticmethod
    def of(sample: SampledRows, products: Array) -> "_Errors":
        return _Errors(sample.error(products), sample.error_of_small_rows(products))

    @property
    def worst(self) -> float:
        return max(self.whole, self.small_rows)


@dataclass(frozen=True)
class _Effort:
    quadrature: float
    compression: float
    dtype: str
    narrow: bool  # whether panels may be


def build_plan(
    mesh: Mesh,
    request: Request,
    progress: Progress = lambda _: None,
    limit: int | None = None,
    selection: Selection | None = None,
    card: Card | None = None,
    ranks: Ranks | None = None,
) -> Built:
    """On a card, the Plan's panels stay there. With ranks, call it in their `together`.

    Whoever makes a selection has checked that its spaces suit the operator.
    """
    began, warnings = time.perf_counter(), [] if selection else request.check(mesh)

    @functools.cache
    def posed() -> Problem:
        return replace(Problem.of(mesh, request, selection, card), ranks=ranks)

    with serial_blas():
        passes = posed().form.passes()
        if ranks:
            _check_alike(ranks, mesh, request)
        if passes:
            plan, halos, errors, sample = _within_tolerance(posed, _rising(progress), limit)
        else:
            plan, error = mass_plan(mesh, posed())
            errors = _Errors(error, 0.0)
            halos = sample = None
            memory.require(stored_bytes(plan), limit, request)
            if ranks:
                rows, columns = (even_owners(size, ranks.count) for size in request.shape(mesh))
                plan, halos = connected(ranks, plan, (rows, columns))
    if request.tolerance:
        warnings += _misses(errors, request.tolerance)
    progress(1.0)
    kept = sample if sample and sample.stored else None
    return Built(mesh, request, plan, errors.whole, time.perf_counter() - began, tuple(warnings), halos, kept)


def _misses(errors: _Errors, tolerance: float) -> list[str]:
    missed = f"The tolerance {tolerance:g} was missed: after {_ATTEMPTS} attempts the measured error is"
    if not errors.whole <= tolerance:
        return [f"{missed} {errors.whole:.2g}."]
    if not errors.small_rows <= tolerance:
        return [f"{missed} {errors.small_rows:.2g} on the rows of small elements."]
    return []


def _check_alike(ranks: Ranks, mesh: Mesh, request: Request) -> None:
    digests = ranks.gathered(
        "a build", lambda: (zlib.crc32(mesh.vertices.data), zlib.crc32(mesh.elements.data), request)
    )
    if other := next((rank for rank, digest in enumerate(digests) if digest != digests[0]), 0):
        raise InputError(f"Rank {other} has another mesh or request than rank 0. All ranks must build the same.")


def _rising(progress: Progress) -> Progress:
    """Threads, and further attempts, report out of turn."""
    lock, most = threading.Lock(), 0.0

    def report(done: float) -> None:
        nonlocal most
        with lock:
            most = max(most, done)
            progress(most)

    return report


def _within_tolerance(
    posed: "functools._lru_cache_wrapper[Problem]", progress: Progress, limit: int | None
) -> tuple[Plan, Halos | None, _Errors, SampledRows]:
    """The problem is let go before the check, whose workspace takes about as much, and is posed again after a miss."""
    goal, card, ranks, promised = posed().goal, posed().card, posed().ranks, posed().request.tolerance
    effort, attempt = _Effort(posed().accuracy, goal, posed().dtype, narrow=True), 0
    while True:
        plan, halos, sample = _attempt(posed(), effort, progress, limit)
        posed.cache_clear()
        errors = _measured(_engine(card, ranks, replace(plan, scale=1, transpose=()), halos), sample, ranks)
        if not promised or errors.worst <= _ACCEPTED * goal or attempt == _ATTEMPTS - 1:
            return plan, halos, errors, sample
        del plan
        effort, attempt = _tightened(effort, posed(), sample, errors.worst / goal, attempt), attempt + 1


def _attempt(
    problem: Problem, effort: _Effort, progress: Progress, limit: int | None
) -> tuple[Plan, Halos | None, SampledRows]:
    far, near, places, owners, sample = _parts(problem, effort, progress, limit)
    plan = whole_plan(problem, places, far, near, effort.dtype)
    if not problem.ranks:
        return plan, None, sample
    return *connected(problem.ranks, plan, (owners[0], owners[1])), sample


def _parts(
    problem: Problem, effort: _Effort, progress: Progress, limit: int | None
) -> tuple[FarField, list[PanelSet], Places, list[Array], SampledRows]:
    """The list has each side's ranks of its unknowns, if there are ranks."""
    both = alongside if len(problem.rows.unknown) < _IN_TURN_FROM else in_turn
    arrangement, sample = both(
        lambda: problem.arranged(effort.quadrature),
        lambda: SampledRows(problem, _EXACT_ROWS * effort.quadrature, effort.quadrature),
    )
    memory.require(memory.expected_bytes(problem, arrangement, bool(problem.card)), limit, problem.request)
    storage = Storage(effort.dtype, problem.card, effort.narrow and problem.suits_narrow(arrangement.covers))
    progress(0.2)
    close = NearPart(problem, arrangement, effort.quadrature, storage)
    norms = sample.norm, max(sample.least_spectral_norm, close.largest_row)
    progress(0.5)
    near, far = both(
        lambda: close.panels(lambda done: progress(0.5 + 0.3 * done)),
        lambda: _far_field(problem, arrangement, norms, effort.compression, storage),
    )
    progress(0.95)
    owners = list(map(arrangement.ownership.owners, arrangement.covers)) if arrangement.ownership else []
    return far, near, arrangement.places, owners, sample


def _measured(engine: Engine, sample: SampledRows, ranks: Ranks | None) -> _Errors:
    errors = _Errors.of(sample, engine.apply(sample.vectors, "normal")[:, sample.rows])
    return _Errors(*ranks.largest(errors).tolist()) if ranks else errors


def _tightened(effort: _Effort, problem: Problem, sample: SampledRows, excess: float, attempt: int) -> _Effort:
    """Find whether quadrature or compression missed, by integrating the rows as the build did."""
    goal = problem.goal
    of_quadrature = _Errors.of(sample, sample.integrate(problem, effort.quadrature)).worst / goal
    if of_quadrature > 0.35:
        effort = replace(effort, quadrature=max(effort.quadrature * 0.15 / of_quadrature, _FINEST))
    if attempt > 0:  # what one tightening did not cure may be rounding
        effort = replace(effort, dtype="complex128", narrow=False)
    of_compression = np.sqrt(max(excess**2 - of_quadrature**2, 0))
    return replace(effort, compression=effort.compression * float(np.clip(0.45 / (of_compression + 1e-9), 0.02, 1)))


def _far_field(
    problem: Problem, arrangement: Arrangement, norms: tuple[float, float], error: float, storage: Storage
) -> FarField:
    form, layout, covers = problem.form, arrangement.layout, arrangement.covers
    bases: Bases
    if isinstance(layout, BisectionLayout):
        bases = InterpolationBases(layout, form.green)
    else:
        assert isinstance(layout, LatticeLayout)
        error *= far_part_of(problem.goal, storage.narrow, len(problem.rows.unknown))
        allowance = operator_allowance(layout, form, (covers[0].side, covers[1].side), norms, error)
        bases = LatticeBases(layout, form.green, allowance, problem.ranks.map if problem.ranks else parallel_map)
    return far_field(arrangement, bases, form, storage)
