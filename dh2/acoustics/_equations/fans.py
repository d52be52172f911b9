"""Where the pressure has one value: on a fan of sides that are linked round a node.

A node on a closed body has one fan in the fluid. Within a sheet it has two, at a free rim one, and on a T three. These
are the generalised vertices of Averseng, Claeys and Hiptmair ("Fractured meshes", 2023).
"""

import numpy as np

from dh2._arrays import Array
from dh2._element.shape_functions import shape_count, side_nodes
from dh2._mesh.topology import components
from dh2.acoustics._equations.functions import NONE
from dh2.acoustics._model.boundary import CONTINUOUS, DIRICHLET, HARD, MOTION, SCREEN
from dh2.acoustics._model.geometry import Geometry


class Fans:
    """Fans are numbered on the unfolded mesh, and are joined in two ways.

    A *knot* is the fans that have one pressure, since no wall parts their fluids. A *stack* is the fans that sheets
    part. Only the differences of their pressures radiate, so one of a stack that has nothing but sheets is its *base*,
    from which the others are counted.

    Attributes
    ----------
    of_piece : (elements, 2, shapes), and NONE on sides that are not active
    has_slope : (elements, 2) whether a sheet's two slopes may fail to cancel, or another side's may be other than 0

    For each fan:
    knot, stack : labels
    vanishes : whether it meets its own image in a soft mirror
    is_given : whether the pressure of its knot is
    base : that of its stack, or NONE. It is right for fans on the mesh's own elements.
    """

    def __init__(self, geometry: Geometry, degree: int) -> None:
        self._geometry = geometry
        self.of_piece = _fans_of(geometry, degree)
        self.count = int(self.of_piece.max()) + 1
        self.has_slope = _has_slope(geometry)

        self.knot = self._joined_across(geometry.acting(*CONTINUOUS)[:, 0])
        self.stack = self._joined_across(geometry.is_sheet)
        is_mirrored = np.repeat(geometry.mirrors.signs[geometry.image, None] < 0, 2, axis=1)
        self.vanishes = self.reaching(is_mirrored) & self.reaching(~is_mirrored)
        self.is_given = self.in_knot_with(self.vanishes | self.reaching(geometry.having(*DIRICHLET)))
        self.base = self._bases()

    def reaching(self, sides: Array) -> Array:
        """Which fans have a piece on the sides that an (elements, 2) mask chooses."""
        reaches = np.zeros(self.count, bool)
        reaches[self.of_piece[sides & self._geometry.is_active]] = True
        return reaches

    def in_knot_with(self, fans: Array) -> Array:
        """Which fans share a knot with one that this mask chooses."""
        return np.asarray(np.bincount(self.knot, fans)[self.knot] > 0)

    def in_stack_with(self, fans: Array) -> Array:
        return np.asarray(np.bincount(self.stack, fans)[self.stack] > 0)

    def at_pieces(self, of_fans: Array, missing: int = NONE) -> Array:
        """From values for the fans on the mesh's own elements, to a table over its own pieces."""
        return np.asarray(np.append(of_fans, of_fans.dtype.type(missing))[self.of_piece[: self._geometry.count]])

    def keys(self, chosen: Array) -> Array:
        """For the functions of the own fans that a mask chooses, and of their images.

        Where a fan has both sides of a sheet, its two pieces there cancel, and are left out.
        """
        cancels = self.of_piece == self.of_piece[:, ::-1]
        return np.where(self.at_pieces(chosen, False)[self._geometry.parent] & ~cancels, self.of_piece, NONE)

    @property
    def is_base(self) -> Array:
        return np.asarray(self.base == np.arange(self.count))

    def _joined_across(self, elements: Array) -> Array:
        pairs = self.of_piece[elements].transpose(0, 2, 1).reshape(-1, 2)
        return components(self.count, pairs) if len(pairs) else np.arange(self.count)

    def _bases(self) -> Array:
        """One whose pressure is known is preferred; and else one that leaves the others on the sides that are shown."""
        geometry = self._geometry
        is_sheet = np.repeat(geometry.is_sheet[:, None], 2, axis=1)
        own = np.arange(len(is_sheet))[:, None] < geometry.count
        fans = np.flatnonzero(self.reaching(is_sheet & own) & ~self.in_stack_with(self.reaching(~is_sheet)))
        hidden = np.bincount(self.of_piece[is_sheet & ~geometry.is_shown].ravel(), minlength=self.count)

        # A stack must lose a fan that is its own image, if it has one, so that the images' functions fit the own ones.
        is_own_image = self.reaching(is_sheet & ~own)
        fans = fans[np.lexsort((hidden[fans], is_own_image[fans], self.is_given[fans], self.vanishes[fans]))]
        of_stack = np.full(self.count, NONE)
        of_stack[self.stack[fans]] = fans  # the last one written stays
        return np.asarray(of_stack[self.stack])


def _fans_of(geometry: Geometry, degree: int) -> Array:
    dimension = geometry.mesh.dimension
    shapes = shape_count(degree, dimension)
    sides, corners = geometry.links
    on_facets = side_nodes(degree)[corners] if dimension == 3 else corners[:, :, None]
    first_vertices = geometry.cells[sides // 2, corners]
    runs_against = first_vertices[:, 0] != first_vertices[:, 1]
    on_facets[runs_against, 1] = on_facets[runs_against, 1, ::-1]
    pieces = sides[:, :, None] * shapes + on_facets

    label = components(geometry.domain.size * shapes, pieces.transpose(0, 2, 1).reshape(-1, 2))
    fans = np.full((len(geometry.cells), 2, shapes), NONE)
    active = label.reshape(fans.shape)[geometry.is_active]
    is_used = np.bincount(active.ravel(), minlength=1) > 0
    fans[geometry.is_active] = (np.cumsum(is_used) - 1)[active]
    return fans


def _has_slope(geometry: Geometry) -> Array:
    moves_as_one = geometry.having(MOTION, SCREEN) & (geometry.group == geometry.group[:, ::-1])
    is_hard = geometry.having(HARD)
    on_sheets = ~(moves_as_one | is_hard & is_hard[:, ::-1])
    return np.asarray(geometry.is_active & np.where(geometry.is_sheet[:, None], on_sheets, ~is_hard))
