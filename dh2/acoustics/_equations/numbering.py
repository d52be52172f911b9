"""Number a model's unknowns, and give each an equation with its number.

The pressure p and its normal derivative q, the slope, are polynomials of one degree on each side. Unknown are:

- the pressure of each knot where that is not given. In a stack it is counted from the base's;
- the pressure of a base, where a sheet's slopes do not cancel. Elsewhere it bears on nothing, and is taken as 0;
- the slope at each node of a surface whose pressure is given, or which parts two fluids. On a sheet it is both sides'.

A knot that has as many unknowns as fans, and no sheet, is *plain*: each of its fans has Burton and Miller's equation.
Elsewhere the equations are Galerkin's symmetric ones: a pressure tests the slopes' equation on all its fans, and a
slope tests the pressures' on its surface.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import diags_array

from dh2._arrays import Array
from dh2._solving.maps import Sparse
from dh2.acoustics._equations.fans import Fans
from dh2.acoustics._equations.functions import NONE, BasisFunctions, only, picking
from dh2.acoustics._model.boundary import ADMITTING, CONTINUOUS, DIRICHLET, SCREEN, TRANSMITTING
from dh2.acoustics._model.geometry import Geometry

# What an equation tests:
COMBINED = "combined"  # Burton and Miller's sum
SLOPE = "slope"  # the normal derivative
VALUE = "value"  # the pressure


class Tested(NamedTuple):
    """The pieces of one test's functions."""

    keys: Array  # over the unfolded mesh
    equations: Array  # over the own one


class Numbering:
    """Tables are over the pieces of the mesh's own elements, and have NONE where there is no such unknown.

    Attributes
    ----------
    size : the number of unknowns: the knots' pressures, the bases', and the slopes
    pressure, base, slope : tables. Both sides between two fluids have the slope on the side that is shown.
    slope_keys : over the unfolded mesh: the function of each unknown slope, on the sides that have it
    is_slope : for each unknown
    tested : by test
    """

    def __init__(self, geometry: Geometry, fans: Fans) -> None:
        self._geometry = geometry
        self._fans = fans
        self._is_continuous = geometry.acting(*CONTINUOUS)
        self._is_own = fans.reaching(np.arange(len(geometry.cells))[:, None] < geometry.count)
        self._stands = fans.reaching(~geometry.in_mirror)
        self._on_sheets = geometry.is_sheet[:, None] & geometry.is_active

        self.size = 0
        self._number_pressures()
        self._number_bases()
        first_slope = self.size
        self._number_slopes()
        self.is_slope = np.arange(self.size) >= first_slope
        self.tested = self._tests()

    def _numbered(self, labels: Array, chosen: Array) -> Array:
        """For each fan: a new unknown for each label among the chosen fans, or NONE."""
        has_one = np.bincount(labels, chosen) > 0
        numbers = np.where(has_one, self.size + np.cumsum(has_one) - 1, NONE)
        self.size += int(has_one.sum())
        return np.asarray(numbers[labels])

    def _number_pressures(self) -> None:
        """In a mirror, a side whose velocity is given needs none: its field is known."""
        fans = self._fans
        is_wanted = self._stands | fans.reaching(self._geometry.having(*ADMITTING))
        self._of_fan = self._numbered(fans.knot, self._is_own & is_wanted & ~fans.is_given & ~fans.is_base)
        self.pressure = fans.at_pieces(self._of_fan)

    def _number_bases(self) -> None:
        fans = self._fans
        is_wanted = fans.in_stack_with(fans.reaching(fans.has_slope))
        self.base = fans.at_pieces(self._numbered(fans.stack, fans.is_base & is_wanted & ~fans.is_given))

    def _number_slopes(self) -> None:
        geometry = self._geometry
        fan = self._fans.of_piece
        is_dirichlet = geometry.acting(*DIRICHLET)
        is_shared = self._is_continuous | (self._on_sheets & is_dirichlet & is_dirichlet[:, ::-1])
        keys = fan * (self._fans.count + 1) + 1 + only(is_shared, fan[:, ::-1])
        functions = BasisFunctions(geometry, only(np.where(is_shared, geometry.is_shown, is_dirichlet), keys))

        self.slope_keys = functions.of_pieces()
        on_far_sides = self._is_continuous & ~geometry.is_shown
        self.slope_keys[on_far_sides] = self.slope_keys[:, ::-1][on_far_sides]
        own = self.slope_keys[: geometry.count]
        self.slope = np.where(own == NONE, NONE, self.size + own)
        self._slope_pieces = functions.piece[: functions.own]
        self.size += functions.own

    def _plain_fans(self) -> Array:
        fans = self._fans
        fan_count = np.bincount(fans.knot, self._is_own)[fans.knot]
        slope_count = np.bincount(fans.knot[fans.of_piece.flat[self._slope_pieces]], minlength=fans.count)[fans.knot]
        has_pressure = self._of_fan != NONE
        is_square = (fan_count == slope_count + has_pressure) & (slope_count <= 1)
        return np.asarray(is_square & ~fans.in_knot_with(fans.vanishes | fans.reaching(self._on_sheets)))

    def _tests(self) -> dict[str, Tested]:
        geometry = self._geometry
        fans = self._fans
        is_plain = self._plain_fans()

        # In a plain knot, the fan that lies behind a surface between two fluids has the slope's equation.
        of_fan = self._of_fan.copy()
        has_slopes = (self.slope != NONE) & ((self.pressure == NONE) | ~geometry.is_shown[: geometry.count, :, None])
        of_fan[fans.of_piece[: geometry.count][has_slopes]] = self.slope[has_slopes]
        of_plain = fans.at_pieces(of_fan)

        in_plain = fans.at_pieces(is_plain, False)
        by_slopes = np.where(in_plain[geometry.parent], NONE, self.slope_keys)
        has_base = (self.base != NONE)[geometry.parent] & (fans.has_slope & geometry.is_shown)[:, :, None]
        by_bases = only(has_base, np.append(fans.stack, NONE)[fans.of_piece])
        in_mirrors = fans.keys(is_plain & ~self._stands)
        of_values = np.select([in_plain, self.slope != NONE], [of_plain, self.slope], self.base)
        return {
            COMBINED: Tested(fans.keys(is_plain & self._stands), of_plain),
            SLOPE: Tested(fans.keys(~is_plain & self._stands & (self._of_fan != NONE)), self.pressure),
            VALUE: Tested(united(in_mirrors, by_slopes, by_bases), of_values),
        }

    def pressures(self) -> Sparse:
        """(own pieces, unknowns): what these add to p."""
        return picking(self.pressure, self.size) + picking(self.base, self.size)

    def slopes(self, pressures: Sparse) -> Sparse:
        """The same for q, but for a factor on each side: an admittance acts on p, and a screen on its fall."""
        admitted = self._on(ADMITTING) @ pressures - self._on((SCREEN,)) @ self.opposite() @ pressures
        admitted.eliminate_zeros()
        return (picking(self.slope, self.size) + admitted).tocsr()

    def _on(self, kinds: tuple[int, ...]) -> Sparse:
        is_chosen = self._geometry.acting(*kinds)[: self._geometry.count]
        return diags_array(np.repeat(is_chosen.ravel(), self.pressure.shape[2]).astype(float))

    def opposite(self) -> Sparse:
        """(own pieces, own pieces): takes the one on the other side."""
        return picking(np.arange(self.pressure.size).reshape(self.pressure.shape)[:, ::-1], self.pressure.size)

    def typical_pieces(self) -> Array:
        """For each unknown, one of its own pieces: if it can be, where that acts on the other side too."""
        geometry = self._geometry
        own = slice(geometry.count)
        has_jump = geometry.is_sheet[own, None, None] & (self.pressure != self.pressure[:, ::-1])
        by_side = 2 * geometry.acting(*TRANSMITTING)[own] + geometry.is_shown[own]
        tables = self.pressure, only(self._fans.has_slope[own], self.base), self.slope
        ascending = np.argsort((4 * has_jump + by_side[:, :, None]).astype(np.uint8), axis=None, kind="stable")
        pieces = np.zeros(self.size + 1, np.int64)
        for table in tables:
            pieces[table.flat[ascending]] = ascending  # the last one written stays
        return pieces[:-1]


def united(*several: Array) -> Array:
    """From tables of keys, of which no two have one for the same piece."""
    keys = np.full(several[0].shape, NONE)
    for number, each in enumerate(several):
        keys = np.where(each == NONE, keys, each * len(several) + number)
    return keys
