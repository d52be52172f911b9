"""A request in working coordinates, where entries are near 1 whatever the units; and its points in their tree."""

from dataclasses import dataclass

import numpy as np

from dh2._arrays import Array
from dh2._assembly.pattern import Needed
from dh2._backend.ranks import ONE_RANK, Ranks
from dh2._build.request import Request
from dh2._distributed.sharing import ownership_of
from dh2._element.frame import Frame
from dh2._element.point_rules import quadrature
from dh2._element.table import Elements
from dh2._helmholtz.form import Form
from dh2._helmholtz.green import green
from dh2._mesh.mesh import Mesh
from dh2._schemes.cover import Covers
from dh2._schemes.far_field import Arrangement
from dh2._schemes.interpolation import InterpolationScheme
from dh2._schemes.lattice import tuning
from dh2._schemes.lattice.scheme import LatticeScheme
from dh2._schemes.scheme import Layout, Scheme
from dh2._space.space import Space, common_degree, mesh_spaces, tabled_spaces
from dh2._tree.blocks import COLUMNS, ROWS

QUADRATURE_SHARE = 0.3  # of the tolerance
_HYPERSINGULAR_CURVE = 0.2  # of that: its entries are second differences, whose errors add up along a curve
# Below this tolerance, the errors of a hypersingular operator on cubic functions gather in a few entries, which decide
# the spectral norm. The goal is tighter by this power of the ratio.
_CUBIC_FROM = 1e-3
_CUBIC_POWER = 0.17
_SINGLE_PRECISION_FROM = 1e-5  # a product's rounding is about 3e-7
_DENSE_ELEMENTS = {2: 600, 3: 1500}  # by dimension

# An entry of each operator, in the order of a request's weights, grows as length^(dimension − this).
_LENGTHS_LOST = np.array([0.0, 1, 1, 2, 1])
_DOUBLE_LAYERS = slice(1, 3)


@dataclass(frozen=True)
class Selection:
    """Spaces in place of the request's: the unknown at each node of each element, or -1.

    Only the first `wanted` rows of the product are then right, and there is no transposed product.
    """

    rows: Array
    columns: Array
    mutual: bool  # whether the two are equal and are to share their near field, even if few rows are wanted
    wanted: int
    row_groups: Array | None = None  # a label for each wanted row: the build's check samples every label


@dataclass(frozen=True)
class Problem:
    """The matrix that was asked for is `scale` times the form's, between these two spaces."""

    request: Request
    form: Form
    scale: float
    rows: Space
    columns: Space
    mutual: bool  # whether they are one space, so that a near block can stand for its mirror image too
    wanted: int  # the first so many rows
    needed: Needed | None = None  # unless all elements are
    row_groups: Array | None = None  # the selection's

    @staticmethod
    def of(mesh: Mesh, request: Request, selection: Selection | None = None) -> "Problem":
        frame = Frame.of(mesh.vertices, mesh.elements)
        if selection:
            return _of_selection(mesh, frame, request, selection)
        spaces = mesh_spaces(mesh, frame, *dict.fromkeys(request.kinds))
        form, scale = _form_of(request, frame, spaces[0].elements)
        return Problem(request, form, scale, spaces[0], spaces[-1], mutual=len(spaces) == 1, wanted=spaces[0].size)

    @property
    def goal(self) -> float:
        """The tolerance. The pure scheme gains up to a factor of 30 a degree, and its quadrature must not hide that."""
        if self.request.interpolation:
            return float(np.clip(0.03**self.request.interpolation.degree, 1e-10, 1e-5))
        if self.form.hypersingular and self.form.green.dimension == 3 and common_degree(self.rows, self.columns) > 2:
            return float(self.request.accuracy * min(self.request.accuracy / _CUBIC_FROM, 1) ** _CUBIC_POWER)
        return self.request.accuracy

    @property
    def accuracy(self) -> float:
        """Of the quadrature, at the first attempt."""
        is_hypersingular_curve = self.form.hypersingular and self.form.green.dimension == 2
        return QUADRATURE_SHARE * self.goal * (_HYPERSINGULAR_CURVE if is_hypersingular_curve else 1)

    @property
    def dtype(self) -> str:
        """Of vectors and matrices, at the first attempt."""
        tolerance = self.request.tolerance
        return "complex64" if tolerance and tolerance >= _SINGLE_PRECISION_FROM * (1 - 1e-9) else "complex128"

    @property
    def is_trimmed(self) -> bool:
        """Whether the near field loses what is not wanted. It can if it holds the transpose apart."""
        return self.needed is not None and self.form.matrix_count(self.mutual) == 2

    @property
    def scheme(self) -> Scheme:
        if self.request.interpolation:
            return InterpolationScheme(self.form.green, self.request.interpolation)

        # A model's block may be so small that tight bases would cost more than all its entries.
        is_small = (
            self.rows.elements.size * tuning.worth_of(self.form.green.dimension, self.rows.degree)
            <= _DENSE_ELEMENTS[self.form.green.dimension]
        )
        is_dense = self.row_groups is not None and self.dtype == "complex128" and is_small
        return LatticeScheme(self.form, self.goal, self.needed, is_dense)

    def covered(self, accuracy: float) -> tuple[Layout, Covers]:
        """Choose the points for that accuracy, and cluster them. The form must have a kernel."""
        degree = common_degree(self.rows, self.columns)
        points = quadrature(self.form, self.rows.elements, degree, accuracy)
        layout = self.scheme.layout(self.rows, self.mutual, points, degree)
        of_rows = layout.cover(ROWS, self.rows)
        of_columns = of_rows if self.mutual else layout.cover(COLUMNS, self.columns)
        return layout, Covers(of_rows, of_columns, self.mutual)

    def arranged(self, accuracy: float, ranks: Ranks = ONE_RANK) -> Arrangement:
        """Go on to take this rank's part, and to list its near field."""
        layout, covers = self.covered(accuracy)
        ownership = ownership_of(ranks, layout, covers, self.form)
        near = ownership.near_field(layout.blocks, covers, self.needed)
        return Arrangement(layout, covers, ownership, near, ownership.places(covers, near.shapes))


def _of_selection(mesh: Mesh, frame: Frame, request: Request, selection: Selection) -> Problem:
    if selection.mutual:
        [rows] = tabled_spaces(mesh, frame, selection.rows)
        columns = rows
    else:
        rows, columns = tabled_spaces(mesh, frame, selection.rows, selection.columns)
    supports = Needed(rows.in_supports(selection.wanted or rows.size), columns.in_supports(columns.size))
    needed = None if supports.rows.all() and supports.columns.all() else supports
    form, scale = _form_of(request, frame, rows.elements)
    return Problem(
        request, form, scale, rows, columns, selection.mutual, selection.wanted, needed, selection.row_groups
    )


def _form_of(request: Request, frame: Frame, elements: Elements) -> tuple[Form, float]:
    """The form in working coordinates, with a largest weight of 1; and the scale that this took out."""
    dimension = len(frame.origin)
    weights = np.array(request.weights) * frame.unit ** (dimension - _LENGTHS_LOST)
    if weights[_DOUBLE_LAYERS].any() and elements.lie_in_one_plane():
        weights[_DOUBLE_LAYERS] = 0  # exactly, which no approximation could match relatively
    scale = float(np.abs(weights).max()) or 1.0

    has_kernel = weights[:-1].any()
    wavenumber = request.wavenumber * frame.unit if has_kernel else 1e-3 + 0j  # any that has a Green's function
    return Form(green(dimension, wavenumber), *map(complex, weights / scale)), scale
