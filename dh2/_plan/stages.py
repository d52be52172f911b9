"""What a Plan is made of.

A stage reads and writes one flat complex workspace; all positions count its entries. Within a stage each entry has one
owner, so the result never depends on who does which part, or when. Indices are int64, but for the two long lists of
`Products`.

Stored Plans name these classes, and list their fields in order.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, inverse_permutation, round_up, run_starts, starts_of

GRANULE = 8  # entries; what matrices are padded to, so that vectors of any width fit them
SUM_TILE = 128  # the entries that one owner adds up in `Sums`

NARROW = "int32"  # the type of panels whose entries are two int16, the real part first
BAND = 4  # there, so many rows of a granule share a scale,
LARGEST_PART = 32767  # which makes their largest part this

START, HEIGHT, WIDTH, RANK = range(4)  # the columns of `Products.matrices`
NOWHERE = -1  # the destination of a product that a `Panels` stage does not make
NEAR_FIELD = "near field"  # the name of its stages, which an engine may run beside the others


def entries_of(rows: Array, columns: Array, rank: Array) -> Array:
    """Count the entries of matrices that are factored where they have a rank."""
    return np.where(rank > 0, rank * (rows + columns), rows * columns)


class Shapes(NamedTuple):
    """Panels: each is consecutive rows against a list of column ranges."""

    row: Array  # (panels,) the first row
    height: Array  # (panels,)
    range_start: Array  # (panels + 1,) into the next two
    column: Array  # (ranges,) the first column
    length: Array  # (ranges,)

    def used_widths(self) -> Array:
        """The number of each panel's columns."""
        return np.diff(starts_of(self.length)[self.range_start])

    def widths(self) -> Array:
        """Those, padded to the granule."""
        return np.asarray(round_up(self.used_widths(), GRANULE))

    def sizes(self) -> Array:
        """The number of each panel's entries, with the padding."""
        return np.asarray(self.height * self.widths())

    def stored_sizes(self, dtype: str) -> Array:
        """Those, and the scales of panels that are `NARROW`."""
        if dtype != NARROW:
            return self.sizes()
        bands = -(-self.height // BAND)
        return np.asarray(self.sizes() + round_up(bands * self.widths() // GRANULE, GRANULE))


@dataclass(frozen=True)
class Clear:
    """Zero a range."""

    name: str
    start: int
    stop: int


@dataclass(frozen=True)
class Products:
    """work[target:] += matrix · work[source:], where many products name one matrix.

    A matrix is stored by columns. If it has a rank, it is the product of two: first comes the rank × columns factor,
    then the rows × rank one. Rows and ranks are multiples of the granule. Products are sorted by matrix and then by
    target. Ranges with different targets do not overlap, and each target takes its products in the order listed.
    """

    name: str
    values: Array
    matrices: Array  # (matrices, 4) START in `values`, HEIGHT, WIDTH, and RANK or 0
    matrix_start: Array  # (matrices + 1,) into the products
    target: Array  # (products,) int32
    source: Array  # (products,) int32

    def matrix_of_each(self) -> Array:
        return np.repeat(np.arange(len(self.matrices)), np.diff(self.matrix_start))

    def matrix_sizes(self) -> Array:
        return entries_of(self.matrices[:, HEIGHT], self.matrices[:, WIDTH], self.matrices[:, RANK])

    def multiplications(self) -> int:
        return int(self.matrix_sizes() @ np.diff(self.matrix_start))


@dataclass(frozen=True)
class Panels:
    """Matrices that are used once, stored by rows. One reading serves a product, a transposed one, or both.

    The product:     work[to_rows + rows] += panel · work[from_columns + columns]
    The transposed:  work[to_scratch + scratch_start[panel]:] = panelᵀ · work[from_rows + rows]

    One that is not wanted has the destination NOWHERE. Panels share columns, so the transposed results go to scratch,
    and a `Sums` stage brings them home.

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

    @property
    def has_product(self) -> bool:
        return self.to_rows != NOWHERE

    @property
    def has_transposed(self) -> bool:
        return self.to_scratch != NOWHERE

    @property
    def places(self) -> tuple[int, int, int, int]:
        return self.from_columns, self.to_rows, self.from_rows, self.to_scratch

    def multiplications(self) -> int:
        entries = int(self.shapes.height @ np.diff(self.scratch_start))
        return 2 * entries if self.has_product and self.has_transposed else entries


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
        """Each peer, with its part of the places."""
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
    orders change places. Arrays and stages that are one object are held, and stored, once.
    """

    dtype: str
    scale: float
    column_order: Array
    row_order: Array
    output: int
    workspace: int  # entries, for one vector
    normal: tuple[Stage, ...]
    transpose: tuple[Stage, ...]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.row_order), len(self.column_order)

    @property
    def has_one_order(self) -> bool:
        """Whether rows and columns share theirs, so that what follows from it need be held but once."""
        return self.row_order is self.column_order

    def stages(self, transposed: bool) -> tuple[Stage, ...]:
        return self.transpose if transposed else self.normal

    def input_order(self, transposed: bool) -> Array:
        return self.row_order if transposed else self.column_order

    def output_places(self) -> tuple[Array, Array]:
        """Where each entry of y stands in the workspace: for the product, and for the transposed one."""
        of_rows = self.output + inverse_permutation(self.row_order)
        if self.has_one_order:
            return of_rows, of_rows
        return of_rows, self.output + inverse_permutation(self.column_order)
