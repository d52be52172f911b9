"""A request in working coordinates, where entries are near 1 whatever the units."""

from dataclasses import dataclass

import numpy as np

from dh2._arrays import Array, round_up
from dh2._assembly.form import Form
from dh2._assembly.green import green
from dh2._assembly.space import Frame, Space, mesh_space
from dh2._mesh.mesh import Mesh
from dh2._build.request import Request
from dh2._plan.packing import panel_shapes
from dh2._plan.stages import GRANULE, Shapes
from dh2._schemes.interpolation import BisectionLayout
from dh2._schemes.lattice.layout import LatticeLayout
from dh2._tree.blocks import near_half, near_own_columns, near_own_rows

_SINGLE_PRECISION_FROM = 1e-5  # a product's rounding is about 3e-7


@dataclass(frozen=True)
class Problem:
    request: Request
    form: Form
    space: Space
    scale: float  # the matrix asked for is this times the form's

    @staticmethod
    def of(mesh: Mesh, request: Request) -> "Problem":
        frame, dimension = Frame.of(mesh), mesh.dimension
        space = mesh_space(mesh, frame, request.linear)
        weights = np.array(request.weights) * frame.unit ** (dimension - np.array([0.0, 1, 1, 2, 1]))
        if _is_flat(space):
            weights[1:3] = 0
        scale = float(np.abs(weights).max()) or 1.0
        wavenumber = request.wavenumber * frame.unit if weights[:4].any() else 1e-3 + 0j
        return Problem(
            request, Form(green(dimension, wavenumber), space.linear, *map(complex, weights / scale)), space, scale
        )

    @property
    def dtype(self) -> str:
        tolerance = self.request.tolerance
        return "complex64" if tolerance and tolerance >= _SINGLE_PRECISION_FROM * (1 - 1e-9) else "complex128"

    @property
    def output(self) -> int:
        """Where the product begins in the workspace; it takes as much again."""
        return int(round_up(self.space.size, GRANULE))

    def layout(self) -> BisectionLayout | LatticeLayout | None:
        """None if there is no kernel, and so no far field."""
        request, wavenumber = self.request, self.form.green.wavenumber
        if not self.form.passes():
            return None
        if request.interpolation:
            return BisectionLayout(self.space, wavenumber, request.interpolation)
        assert request.tolerance
        return LatticeLayout(self.space, self.space, wavenumber, request.tolerance)

    def near_shapes(self, layout: BisectionLayout | LatticeLayout | None) -> list[Shapes]:
        """The symmetric half; or else the panels of the matrix, and those of its transpose."""
        if layout is None:
            return [_mass_shapes(self.space)]
        if self.form.symmetric:
            return [near_half(layout.blocks)]
        return [near_own_rows(layout.blocks), near_own_columns(layout.blocks)]


def _is_flat(space: Space) -> bool:
    """On a plane the double layers are exactly 0, which no approximation could match relatively."""
    corners = space.elements.corners.reshape(-1, 3)
    normal = space.elements.normal[space.elements.measure.argmax()]
    return bool(np.ptp(corners @ normal) <= 1e-13 * np.abs(corners).max())


def _mass_shapes(space: Space) -> Shapes:
    """A row a panel, against the unknowns from its own on that share an element with it."""
    unknown: Array = space.elements.unknown
    row, column = np.divmod(np.unique(unknown[:, :, None] * space.size + unknown[:, None, :]), space.size)
    upper = column >= row
    return panel_shapes(
        np.arange(space.size), np.ones(space.size, np.int64), row[upper], column[upper], np.ones(upper.sum(), np.int64)
    )
