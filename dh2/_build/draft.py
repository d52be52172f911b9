"""One attempt at a Plan: the steps from a problem to its stages."""

from dh2._assembly.interfaces import Progress
from dh2._backend.context import Context
from dh2._build import sizes
from dh2._build.effort import Effort
from dh2._build.near_part import NearPart
from dh2._build.problem import Problem
from dh2._build.sampling import SampledRows
from dh2._build.stage_order import Parts, in_order
from dh2._distributed.sharing import RankPlan, connected
from dh2._native.threads import alongside, in_turn
from dh2._schemes.far_field import Arrangement, FarField, far_field
from dh2._schemes.scheme import Budget
from dh2._schemes.storage import Storage

_EXACT_ROWS = 0.2  # the sampled rows' quadrature error, as a share of the build's
_IN_TURN_FROM = 1_000_000  # elements; two steps at once would add their temporary arrays


def assemble(problem: Problem, effort: Effort, context: Context, progress: Progress) -> tuple[RankPlan, SampledRows]:
    """Make a Plan, and sample the exact matrix for its check. Collective."""
    parts, sample = _Assembly(problem, effort, context, progress).run()
    plan = in_order(parts, problem, effort.dtype)  # by now the tree and its lists are let go
    return connected(context.ranks, plan, parts.owners), sample


class _Assembly:
    """Owns the arrays that only a build needs. They go with it."""

    _arrangement: Arrangement
    _sample: SampledRows
    _storage: Storage

    def __init__(self, problem: Problem, effort: Effort, context: Context, progress: Progress) -> None:
        self._problem = problem
        self._effort = effort
        self._context = context
        self._progress = progress
        self._both = alongside if problem.rows.elements.size < _IN_TURN_FROM else in_turn

    def run(self) -> tuple[Parts, SampledRows]:
        self._arrangement, self._sample = self._both(self._arrange, self._sample_exact_rows)
        self._storage = self._effort.storage(self._problem, self._arrangement.covers, self._context.backend)
        self._check_memory()
        self._progress(0.2)

        near_part = self._integrate_close_entries()
        budget = self._budget(near_part)
        self._progress(0.5)

        near, far = self._both(lambda: near_part.panels(self._near_progress), lambda: self._far_field(budget))
        self._progress(0.95)

        owners = self._arrangement.ownership.owners(self._arrangement.covers)
        return Parts(self._arrangement.places, near, far, owners), self._sample

    def _arrange(self) -> Arrangement:
        """Choose the points, cluster them, and list the blocks and the close entries."""
        return self._problem.arranged(self._effort.quadrature, self._context.ranks)

    def _sample_exact_rows(self) -> SampledRows:
        accuracy = self._effort.quadrature
        return SampledRows(self._problem, self._context, _EXACT_ROWS * accuracy, rival=accuracy)

    def _check_memory(self) -> None:
        footprint = sizes.footprint(self._problem.form, self._arrangement, self._storage)
        expected = self._context.backend.expected_bytes(footprint)
        sizes.require(expected, self._context.memory_limit, self._problem.request)

    def _integrate_close_entries(self) -> NearPart:
        return NearPart(self._problem, self._arrangement, self._effort.quadrature, self._storage)

    def _budget(self, near_part: NearPart) -> Budget:
        """The far field's error is relative to the whole matrix's norms, which the sample and the near field tell."""
        largest_row = float(self._context.ranks.largest(near_part.largest_row()))
        return Budget(
            error=self._effort.compression,
            frobenius_norm=self._sample.norm,
            least_spectral_norm=max(self._sample.least_spectral_norm, largest_row),
            has_narrow_panels=self._storage.is_narrow,
        )

    def _near_progress(self, done: float) -> None:
        self._progress(0.5 + 0.3 * done)

    def _far_field(self, budget: Budget) -> FarField:
        form = self._problem.form
        arrangement = self._arrangement
        bases = self._problem.scheme.bases(arrangement.layout, arrangement.covers, budget, self._context.ranks)
        return far_field(arrangement, bases, form, self._storage)
