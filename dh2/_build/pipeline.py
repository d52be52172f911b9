"""The pipeline from a mesh and a request to a Plan.

A draft is assembled with some effort (`draft.py`), and its error is measured on sampled rows of the exact matrix. If it
misses the tolerance, the effort is raised (`effort.py`) and it is assembled again.
"""

import threading
import time
import zlib
from dataclasses import dataclass

from dh2._assembly.interfaces import Progress
from dh2._backend.context import Context
from dh2._backend.ranks import Ranks
from dh2._build.draft import assemble
from dh2._build.effort import Effort
from dh2._build.mass import assemble_mass
from dh2._build.problem import Problem, Selection
from dh2._build.request import Request
from dh2._build.sampling import Errors, SampledRows
from dh2._distributed.engines import OperatorEngine
from dh2._distributed.halo import Halos
from dh2._distributed.sharing import RankPlan
from dh2._errors import InputError
from dh2._mesh.mesh import Mesh
from dh2._native.threads import serial_blas
from dh2._plan.stages import Plan

_ACCEPTED = 0.8  # of the tolerance; the rest covers the sample's own scatter, about a tenth
_ATTEMPTS = 4


@dataclass(frozen=True)
class Built:
    """A Plan, with what it was built from and how well. Pickled operators name this class and its fields."""

    mesh: Mesh
    request: Request
    plan: Plan
    error_estimate: float
    build_seconds: float
    warnings: tuple[str, ...]
    halos: Halos | None = None  # if the Plan is one rank's part
    sample: SampledRows | None = None  # if it stores its rows

    def engine(self, context: Context) -> OperatorEngine:
        return RankPlan(self.plan, self.halos).engine(context)


def build_plan(
    mesh: Mesh,
    request: Request,
    context: Context,
    progress: Progress = lambda _: None,
    selection: Selection | None = None,
) -> Built:
    """Build the Plan of an operator, measure its error, and tighten it until it meets the tolerance.

    The Plan's panels stay on the context's back end. Whoever makes a selection has checked that its spaces suit the
    operator.

    Collective: every rank of the context must call it, within their `together`.
    """
    began = time.perf_counter()
    warnings = [] if selection else request.check(mesh)
    _check_ranks_agree(context.ranks, mesh, request)

    with serial_blas():
        (plan, halos), errors, sample = _within_tolerance(mesh, request, selection, context, _never_falling(progress))

    if request.tolerance:
        warnings += _misses(errors, request.tolerance)
    progress(1.0)
    seconds = time.perf_counter() - began
    return Built(mesh, request, plan, errors.whole, seconds, tuple(warnings), halos, sample)


def _within_tolerance(
    mesh: Mesh, request: Request, selection: Selection | None, context: Context, progress: Progress
) -> tuple[RankPlan, Errors, SampledRows | None]:
    """The last draft's Plan and errors, and its sample if that stores its rows."""
    problem = Problem.of(mesh, request, selection)
    if not problem.form.has_kernel:
        plan, rounding = assemble_mass(mesh, problem, context)
        return plan, Errors(rounding, 0.0), None

    effort = Effort.first(problem)
    while True:
        plan, sample = assemble(problem, effort, context, progress)
        del problem  # the check's workspace takes about as much memory
        errors = sample.errors_of(plan, context)

        is_good = request.tolerance is None or errors.worst <= _ACCEPTED * request.tolerance
        if is_good or effort.attempt == _ATTEMPTS:
            return plan, errors, sample if sample.stored else None

        del plan  # before the next one is made
        problem = Problem.of(mesh, request, selection)
        effort = effort.raised(problem, errors, sample.errors_of_quadrature(problem, effort.quadrature, context))


def _misses(errors: Errors, tolerance: float) -> list[str]:
    missed = f"The tolerance {tolerance:g} was missed: after {_ATTEMPTS} attempts the measured error is"
    if not errors.whole <= tolerance:
        return [f"{missed} {errors.whole:.2g}."]
    if not errors.small_rows <= tolerance:
        return [f"{missed} {errors.small_rows:.2g} on the rows of small elements."]
    return []


def _check_ranks_agree(ranks: Ranks, mesh: Mesh, request: Request) -> None:
    def digest() -> object:
        return zlib.crc32(mesh.nodes.tobytes()), zlib.crc32(mesh.elements.tobytes()), request

    digests = ranks.gathered("a build", digest)
    for rank, own in enumerate(digests):
        if own != digests[0]:
            raise InputError(f"Rank {rank} has another mesh or request than rank 0. All ranks must build the same.")


def _never_falling(progress: Progress) -> Progress:
    """Threads, and further attempts, report out of turn."""
    lock = threading.Lock()
    most = 0.0

    def report(done: float) -> None:
        nonlocal most
        with lock:
            most = max(most, done)
            progress(most)

    return report
