"""The steps of a build that differ when several ranks share it. For one rank, each leaves all to that."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import diags_array

from dh2._arrays import Array
from dh2._backend.context import Context
from dh2._backend.mpi import MpiRanks
from dh2._backend.ranks import Ranks
from dh2._distributed.costs import costs_of
from dh2._distributed.engines import OperatorEngine, SplitEngine, WholeEngine
from dh2._distributed.halo import Halos, halo_of
from dh2._distributed.ownership import RankOwnership
from dh2._helmholtz.form import Form
from dh2._plan.stages import Plan
from dh2._schemes.cover import Covers
from dh2._schemes.ownership import WHOLE, Ownership
from dh2._schemes.scheme import Layout
from dh2._solving.maps import Sparse
from dh2._space.space import Space

Owners = tuple[Array, Array] | None  # as `Ownership.owners` gives them


def ownership_of(ranks: Ranks, layout: Layout, covers: Covers, form: Form) -> Ownership:
    """This rank's part of the leaves."""
    if ranks.count == 1:
        return WHOLE
    return RankOwnership(costs_of(layout, covers, form).bounds(ranks.count), ranks.rank)


def own_rows(ranks: Ranks, matrix: Sparse) -> tuple[Sparse, Owners]:
    """Divide a sparse matrix's unknowns evenly. Returns it with only this rank's rows, and the owners."""
    if ranks.count == 1:
        return matrix, None
    of_rows, of_columns = (np.arange(size) * ranks.count // size for size in matrix.shape)
    return diags_array(1.0 * (of_rows == ranks.rank)).tocsr() @ matrix, (of_rows, of_columns)


def own_unknowns(ranks: Ranks, space: Space) -> Array | None:
    """A compact share of a space's unknowns; or None, for all."""
    if ranks.count == 1:
        return None
    first_elements = space.support.items[space.support.start[:-1]]  # which lie along a space-filling curve
    return np.array_split(np.argsort(first_elements, kind="stable"), ranks.count)[ranks.rank]


class RankPlan(NamedTuple):
    """A whole operator's Plan, or one rank's part of it."""

    plan: Plan
    halos: Halos | None  # of a part

    def engine(self, context: Context) -> OperatorEngine:
        if self.halos is None:
            return WholeEngine(context.backend, context.backend.engine(self.plan), self.plan.shape)
        assert isinstance(context.ranks, MpiRanks)
        return SplitEngine(context.backend, context.ranks, self.plan, self.halos)


def connected(ranks: Ranks, plan: Plan, owners: Owners) -> RankPlan:
    """From a Plan whose orders name unknowns, to one whose orders name places in the rank's own vectors."""
    if owners is None:
        return RankPlan(plan, None)
    of_rows, of_columns = owners
    rows, row_order = halo_of(ranks, of_rows, plan.row_order)
    if plan.has_one_order:
        return RankPlan(replace(plan, row_order=row_order, column_order=row_order), Halos(rows, rows))
    columns, column_order = halo_of(ranks, of_columns, plan.column_order)
    return RankPlan(replace(plan, row_order=row_order, column_order=column_order), Halos(rows, columns))
