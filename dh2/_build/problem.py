"""A request in working coordinates, where entries are near 1 whatever the units; and its points in their tree."""

from dataclasses import dataclass

import numpy as np

from dh2._arrays import Array
from dh2._assembly.elements import MEASURE, NORMAL, Elements, Frame
from dh2._assembly.form import Form
from dh2._assembly.green import green
from dh2._assembly.near_field import Side
from dh2._assembly.pattern import Needed
from dh2._assembly.points import quadrature
from dh2._assembly.space import Space, corner_spaces, mesh_spaces
from dh2._build.request import Request
from dh2._distributed.ranks import Ranks
from dh2._mesh.mesh import Mesh
from dh2._native.cards import Card
from dh2._schemes.cover import Cover, Numbering, Places, near_field
from dh2._schemes.far_field import Arrangement
from dh2._schemes.interpolation import BisectionLayout
from dh2._schemes.lattice.layout import LatticeLayout
from dh2._schemes.ownership import Costs, Ownership, costs_of
from dh2._schemes.scheme import COLUMNS, ROWS, Layout

QUADRATURE_SHARE = 0.3  # of the tolerance
_HYPERSINGULAR_CURVE = 0.2  # of that: its entries are second differences, whose errors add up along a curve
_SINGLE_PRECISION_FROM = 1e-5  # a product's rounding is about 3e-7
_DENSE_ELEMENTS = {2: 600, 3: 1500}
_NARROW_FROM = 1e-4  # narrow panels err by 2e-5 to 4e-5
_NARROW_SPREAD = 16  # at that tolerance, of the sizes in a patch: small rows bear the rounding of large ones
_NARROW_WAVE = 0.05  # κ times a typical edge; below it, a hypersingular operator's entries cancel on a solution


@dataclass(frozen=True)
class Selection:
    """Linear spaces in place of the request's: the unknown at each corner of each element, or -1.

    Only the first `wanted` rows of the product are then right, and there is no transposed product. Rows and columns
    that are one array share their near field, even if few rows are wanted.
    """

    rows: Array
    columns: Array
    wanted: int
    row_groups: Array | None = None  # a label for each wanted row: the build's check samples every label


@dataclass(frozen=True)
class Problem:
    request: Request
    form: Form
    rows: Space
    columns: Space
    scale: float  # the matrix asked for is this times the form's
    wanted: int  # the first so many rows
    needed: Needed | None  # unless all elements bear wanted rows and columns
    card: Card | None = None  # where it is built
    ranks: Ranks | None = None  # that share it
    row_groups: Array | None = None  # the selection's

    @staticmethod
    def of(mesh: Mesh, request: Request, selection: Selection | None = None, card: Card | None = None) -> "Problem":
        frame, dimension = Frame.of(mesh), mesh.dimension
        if selection:
            (rows, columns), wanted = corner_spaces(mesh, frame, selection.rows, selection.columns), selection.wanted
            bearing = rows.bearing(wanted), columns.bearing()
            needed = None if bearing[ROWS].all() and bearing[COLUMNS].all() else bearing
        else:
            rows, columns = mesh_spaces(mesh, frame, *request.spaces)
            wanted, needed = rows.size, None
        weights = np.array(request.weights) * frame.unit ** (dimension - np.array([0.0, 1, 1, 2, 1]))
        if weights[1:3].any() and _is_flat(rows.elements):
            weights[1:3] = 0
        scale = float(np.abs(weights).max()) or 1.0
        wavenumber = request.wavenumber * frame.unit if weights[:4].any() else 1e-3 + 0j
        form = Form(green(dimension, wavenumber), *map(complex, weights / scale))
        row_groups = selection.row_groups if selection else None
        return Problem(request, form, rows, columns, scale, wanted, needed, card, row_groups=row_groups)

    @property
    def dtype(self) -> str:
        tolerance = self.request.tolerance
        return "complex64" if tolerance and tolerance >= _SINGLE_PRECISION_FROM * (1 - 1e-9) else "complex128"

    @property
    def goal(self) -> float:
        """The tolerance. The pure scheme gains up to a factor of 30 a degree, and its quadrature must not hide that."""
        degree = getattr(self.request.interpolation, "degree", 0)
        return self.request.tolerance or float(np.clip(0.03**degree, 1e-10, 1e-5))

    @property
    def accuracy(self) -> float:
        """Of the quadrature."""
        on_curve = self.form.hypersingular and self.form.green.dimension == 2
        return QUADRATURE_SHARE * self.goal * (_HYPERSINGULAR_CURVE if on_curve else 1)

    @property
    def trimmed(self) -> bool:
        """Whether the near field loses what is not wanted."""
        return bool(self.needed) and self.rows is self.columns and not self.form.symmetric

    @property
    def _is_dense(self) -> bool:
        """Whether it is a model's block that is so small that tight bases would cost more than all its entries."""
        is_small = len(self.rows.unknown) <= _DENSE_ELEMENTS[self.form.green.dimension]
        return self.row_groups is not None and self.dtype == "complex128" and is_small

    def suits_narrow(self, covers: tuple[Cover, Cover]) -> bool:
        """Along a curve, whose panels are small anyway, the errors would add up."""
        room, green = (self.request.tolerance or 0) / _NARROW_FROM * (1 + 1e-9), self.form.green
        if room < 1 or green.dimension == 2 or (self.form.hypersingular and abs(green.wavenumber) < _NARROW_WAVE):
            return False
        if self.needed and not self.trimmed:  # the entries that are not wanted may be huge
            return False
        return all(_spread(cover.side) <= _NARROW_SPREAD * room for cover in covers)

    def covered(self, accuracy: float | None = None) -> tuple[Layout, tuple[Cover, Cover]]:
        """Only for a form that has a kernel."""
        rows, columns, settings = self.rows, self.columns, self.request.interpolation
        linear = rows.linear or columns.linear
        points = quadrature(self.form, rows.elements, linear, accuracy or self.accuracy)
        layout: BisectionLayout | LatticeLayout
        if settings:
            items = rows if rows is columns else rows.by_element()
            layout = BisectionLayout(items, points, self.form.green.wavenumber, settings)
        else:
            layout = LatticeLayout((points, points), self.form, self.goal, linear, self.needed, self._is_dense)
        of_rows = layout.cover(ROWS, rows)
        return layout, (of_rows, of_rows if rows is columns else layout.cover(COLUMNS, columns))

    def arranged(self, accuracy: float | None = None) -> Arrangement:
        layout, covers = self.covered(accuracy)
        ownership = self._ownership(layout, covers)
        own = [ownership.patches(each) if ownership else None for each in covers]
        near = near_field(layout.blocks, covers, self.needed, own[ROWS])
        of_columns = Numbering.of(covers[COLUMNS].side.patches, own[COLUMNS], near.shapes)
        numberings = (
            of_columns if self.rows is self.columns else Numbering.of(covers[ROWS].side.patches, own[ROWS]),
            of_columns,
        )
        return Arrangement(layout, covers, near, Places.of(numberings), ownership)

    def costs(self, layout: Layout, covers: tuple[Cover, Cover]) -> Costs:
        ways = 1 + (self.rows is self.columns and not self.form.symmetric)
        return costs_of(layout, covers, ways, self.form.sloped or self.form.hypersingular != 0)

    def _ownership(self, layout: Layout, covers: tuple[Cover, Cover]) -> Ownership | None:
        ranks = self.ranks
        return Ownership(self.costs(layout, covers).bounds(ranks.count), ranks.rank) if ranks else None


def _spread(side: Side) -> float:
    """The largest ratio between the integrals of two functions in one patch."""
    rows = side.patches.rows
    sizes, first = side.space.integrals()[rows.items], rows.start[:-1][np.diff(rows.start) > 0]
    return float((np.maximum.reduceat(sizes, first) / np.minimum.reduceat(sizes, first)).max())


def _is_flat(elements: Elements) -> bool:
    """On a plane the double layers are exactly 0, which no approximation could match relatively."""
    corners = elements.corners.reshape(-1, 3)
    normal = elements.facts[elements.facts[:, MEASURE].argmax(), NORMAL : NORMAL + 3]
    return bool(np.ptp(corners @ normal) <= 1e-13 * np.abs(corners).max())
