"""What a Plan is made of.

A stage reads and writes one flat complex workspace; all positions count its entries. Within a stage
each entry has one owner, so the result never depends on who does which part, or when. Indices are
int64, but for the two long lists of `Products`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, round_up, run_starts, starts_of

GRANULE = 8  # entries; what matrices are padded to, so that vectors of any width fit them
SUM_TILE = 128  # the entries that one owner adds up in `Sums`
NARROW = "int32"  # the type of panels whose entries are two int16, the real part first
BAND, LARGEST_PART = 4, 32767  # there, so many rows of a granule share a scale, which makes their largest part this


def entries_of(rows: Array, columns: Array, rank: Array) -> Array:
    """Of matrices that are factored where they have a rank."""
    return np.where(rank > 0, rank * (rows + columns), rows * columns)


class Shapes(NamedTuple):
    """Panels: each is consecutive rows against a list of column ranges."""

    row: Array  # (panels,) the first row
    height: Array  # (panels,)
    range_start: Array  # (panels + 1,) into the next two
    column: Array  # (ranges,) the first column
    length: Array  # (ranges,)

    def widths(self) -> Array:
        """Padded to the granule."""
        padded: Array = round_up(np.diff(starts_of(self.length)[self.range_start]), GRANULE)
        return padded

    def sizes(self, dtype: str = "") -> Array:
        """Of the entries, and if they are `NARROW` of their scales too."""
        widths = self.widths()
        scales = round_up(-(-self.height // BAND) * widths // GRANULE, GRANULE) if dtype == NARROW else 0
        return np.asarray(self.height * widths + scales)


@dataclass(frozen=True)
class Clear:
    """Zero a range."""

    name: str
    start: int
    stop: int


@dataclass(frozen=True)
class Products:
    """work[target:] += matrix · work[source:], where many products name one matrix.

    A matrix is stored by columns. If it has a rank, it is the product of two: first comes the
    rank × columns factor, then the rows × rank one. Rows and ranks are multiples of the granule.
    Products are sorted by matrix and then by target. Ranges with different targets do not overlap,
    and each target takes its products in the order listed.
    """

    name: str
    values: Array
    matrices: Array  # (matrices, 4) start in `values`, rows, columns, rank or 0
    matrix_start: Array  # (matrices + 1,) into the products
    target: Array  # (products,) int32
    source: Array  # (products,) int32

    def matrix_of_each(self) -> Array:
        return np.repeat(np.arange(len(self.matrices)), np.diff(self.matrix_start))

    def multiplications(self) -> int:
        return int(entries_of(*self.matrices.T[1:]) @ np.diff(self.matrix_start))


@dataclass(frozen=True)
class Panels:
    """Matrices that are used once, stored by rows, and applied either way in one reading.

    Forwards:  work[to_rows + rows] += panel · work[from_columns + columns]
    Backwards: work[to_scratch + scratch_start[panel]:] = panelᵀ · work[from_rows + rows]
    A way that is not taken has its destination at -1. Panels share columns, so the backward results
    go to scratch, and a `Sums` stage brings them home.

    If the values are `NARROW`, a panel begins with its scales: singles, band by band, padded to the granule.
    """

    name: str
    values: Array
    value_start: Array  # (panels + 1,)
    scratch_start: Array  # (panels + 1,) its differences are the padded widths
    shapes: Shapes
    from_columns: int
    to_rows: int
    from_rows: int
    to_scratch: int

    def multiplications(self) -> int:
        return int(self.shapes.height @ np.diff(self.scratch_start)) * ((self.to_rows >= 0) + (self.to_scratch >= 0))


@dataclass(frozen=True)
class Sums:
    """work[target : target + length] += work[source : source + length], tile by tile."""

    name: str
    tile_start: Array  # (tiles + 1,) into the rest; a tile's targets lie in one aligned SUM_TILE
    target: Array
    source: Array
    length: Array


@dataclass(frozen=True)
class Routes:
    """Places, listed by the other rank that each goes to or comes from."""

    peer: Array
    start: Array  # (peers + 1,)
    places: Array

    @staticmethod
    def of(peer: Array, places: Array) -> "Routes":
        order = np.argsort(peer, kind="stable")
        start = run_starts(peer[order])
        return Routes(peer[order[start[:-1]]], start, places[order].astype(np.int32))

    def parts(self) -> list[tuple[int, slice]]:
        return list(zip(self.peer.tolist(), map(slice, self.start, self.start[1:]), strict=True))


@dataclass(frozen=True)
class Exchange:
    """Other ranks add the granules that are sent to theirs. It stands twice: where it begins, and where it ends."""

    name: str
    sent: Routes
    received: Routes
    ends: bool


Stage = Clear | Products | Panels | Sums | Exchange


@dataclass(frozen=True)
class Plan:
    """y = scale · (the stages applied to x).

    x enters the workspace at 0 in `column_order`, and y leaves from `output` in `row_order`. For the transpose the two
    orders change places.
    """

    dtype: str
    scale: float
    column_order: Array
    row_order: Array
    output: int
    workspace: int  # entries, for one vector
    normal: tuple[Stage, ...]
    transpose: tuple[Stage, ...]

    def input_order(self, normal: bool) -> Array:
        return self.column_order if normal else self.row_order

    def output_places(self) -> dict[bool, Array]:
        """Where each entry of y stands in the workspace, by whether the product is the normal one."""
        rows = self.output + np.argsort(self.row_order)
        same = self.row_order is self.column_order
        return {True: rows, False: rows if same else self.output + np.argsort(self.column_order)}
