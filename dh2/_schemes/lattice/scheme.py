"""The lattice, as the scheme of an operator."""

from dataclasses import dataclass

from dh2._assembly.pattern import Needed
from dh2._backend.ranks import Ranks
from dh2._element.points import Quadrature
from dh2._helmholtz.form import Form
from dh2._schemes.cover import Covers
from dh2._schemes.lattice import tuning
from dh2._schemes.lattice.allowance import operator_allowance
from dh2._schemes.lattice.bases import LatticeBases
from dh2._schemes.lattice.layout import LatticeLayout, OperatorLayout
from dh2._schemes.scheme import Budget, Layout
from dh2._space.space import Space


@dataclass(frozen=True)
class LatticeScheme:
    """A `Scheme` that keeps a tolerance."""

    form: Form
    tolerance: float
    needed: Needed | None  # unless all blocks are
    is_dense: bool  # whether no block is to be far

    def layout(self, rows: Space, mutual: bool, points: Quadrature, shape_degree: int) -> LatticeLayout:
        return OperatorLayout(points, self.form, self.tolerance, shape_degree, self.needed, self.is_dense)

    def bases(self, layout: Layout, covers: Covers, budget: Budget, ranks: Ranks) -> LatticeBases:
        assert isinstance(layout, LatticeLayout)
        share = tuning.far_part_of(self.tolerance, budget.has_narrow_panels, covers.rows.side.space.elements.size)
        allowance = operator_allowance(layout, self.form, covers, budget._replace(error=budget.error * share))
        return LatticeBases(layout, self.form.green, allowance, ranks)
