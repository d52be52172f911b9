"""What a file holds. A cell's place is its number in the file's order, over all kinds."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from dh2._arrays import Array, expand, groups
from dh2._mesh.parts import Parts

POINT, LINE, FACE, TETRA, PYRAMID, WEDGE, HEXAHEDRON = "point", "line", "face", "tetra", "pyramid", "wedge", "hexa"
SIDES: dict[str, list[tuple[int, ...]]] = {
    TETRA: [(0, 2, 1), (0, 1, 3), (1, 2, 3), (0, 3, 2)],
    PYRAMID: [(0, 3, 2, 1), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
    WEDGE: [(0, 2, 1), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    HEXAHEDRON: [(0, 3, 2, 1), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)],
}


class Block(NamedTuple):
    kind: str
    corners: Array  # (cells, corners) indices of points
    places: Array  # (cells,) ascending
    others: Array | None = None  # (cells, nodes) the other points of curved cells, in any order; -1 for one that lacks
    sides_first: bool = False  # whether those are known to begin with each side's, from one corner to the next

    def renumbered(self, corners: Callable[[Array], Array], others: Callable[[Array], Array]) -> "Block":
        """With its points' numbers passed through these."""
        return self._replace(corners=corners(self.corners), others=None if self.others is None else others(self.others))


def cells_of(kind: str, nodes: Array, corners: Sequence[int], places: Array, sides_first: bool = False) -> Block:
    """From a table of all nodes, in which these columns are the corners."""
    others = np.delete(nodes, corners, axis=1) if nodes.shape[1] > len(corners) else None
    return Block(kind, nodes[:, corners], places, others, sides_first)


@dataclass
class Content:
    points: Array
    blocks: list[Block]
    tags: Array  # a whole number for each place
    parts: Parts = field(default_factory=Parts.of)  # of places
    skipped: Counter[str] = field(default_factory=Counter)  # what may be surface but is not read, by description
    notes: list[str] = field(default_factory=list)
    units: str | None = None
    volumes_are_parts: bool = False  # even beside faces that have parts of their own


def may_be_cut(ending: str) -> str:
    return f"The file has no {ending}, so it may have been cut short."


def rows_at(values: Array, starts: Array, columns: Array | tuple[int, ...] | range) -> Array:
    return np.asarray(values[starts[:, None] + np.asarray(columns, np.int64)])


def polygons(values: Array, starts: Array, sizes: Array, places: Array) -> list[Block]:
    """Faces whose corners are runs of `values`."""
    return [Block(FACE, rows_at(values, starts[chosen], range(size)), places[chosen]) for size, chosen in groups(sizes)]


def polylines(values: Array, starts: Array, sizes: Array, places: Array) -> Block:
    at, owner = expand(starts, np.maximum(sizes - 1, 0))
    return Block(LINE, rows_at(values, at, (0, 1)), places[owner])


def strips(values: Array, starts: Array, sizes: Array, places: Array) -> Block:
    """Every other triangle is turned. Those that only join two strips are left out."""
    at, owner = expand(starts, np.maximum(sizes - 2, 0))
    corners = rows_at(values, at, (0, 1, 2))
    corners = np.where((at - starts[owner])[:, None] % 2, corners[:, [1, 0, 2]], corners)
    real = (corners != np.roll(corners, 1, axis=1)).all(axis=1)
    return Block(FACE, corners[real], places[owner][real])


def record_starts(lengths: Array) -> Array:
    """Where records begin that lie end to end, from the length that one would have at each position.

    The last entry is where they end: at the end, past it, or at a length that is not positive.
    """
    size = len(lengths)
    if size and 0 < lengths[0] <= size and (lengths[:: lengths[0]] == lengths[0]).all():
        return np.arange(0, size + lengths[0], lengths[0])
    following = np.arange(size) + np.clip(lengths, 0, size + 1)
    ends = np.append(np.minimum(following, size), size)
    chain = breadth_first_order(csr_array((np.ones(size + 1), ends, np.arange(size + 2))), 0)[0].astype(np.int64)
    if len(chain) > 1:
        chain[-1] = following[chain[-2]]
    return chain
