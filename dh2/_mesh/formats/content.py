"""What a file holds. A cell's place is its number in the file's order, over all kinds."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from dh2._arrays import Array, expand, groups
from dh2._errors import InputError
from dh2._mesh.parts import Parts

POINT, LINE, FACE, TETRA, PYRAMID, WEDGE, HEXAHEDRON = "point", "line", "face", "tetra", "pyramid", "wedge", "hexa"
SIDES: dict[str, list[tuple[int, ...]]] = {
    TETRA: [(0, 2, 1), (0, 1, 3), (1, 2, 3), (0, 3, 2)],
    PYRAMID: [(0, 3, 2, 1), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
    WEDGE: [(0, 2, 1), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    HEXAHEDRON: [(0, 3, 2, 1), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)],
}
# Copies of a body can make a small file stand for any number of elements.
_MOST_NODES, _DEEPEST, _MOST_COPIED = 20_000, 200, 10_000_000


class Block(NamedTuple):
    kind: str
    corners: Array  # (cells, corners) indices of points
    places: Array  # (cells,) ascending
    order: int = 1  # of the polynomials in the file, of which only the corners are kept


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


class Numbering:
    """From the numbers that a file gives its nodes, or its elements, to their order in it."""

    def __init__(self, numbers: Array, what: str = "node") -> None:
        self._order, self._what = np.argsort(numbers, kind="stable"), what
        self._sorted = numbers[self._order]

    def find(self, numbers: Array) -> Array:
        """-1 for one that is not there; the last for one that stands twice."""
        if not len(self._sorted):
            return np.full(numbers.shape, -1)
        if (self._sorted[-1] - self._sorted[0] == len(self._sorted) - 1) and not self.repeats.size:
            at = np.clip(numbers - self._sorted[0], 0, len(self._sorted) - 1)
        else:
            at = np.searchsorted(self._sorted, numbers, "right") - 1
        return np.where(self._sorted[at] == numbers, self._order[at], -1)

    def __call__(self, numbers: Array) -> Array:
        found = self.find(numbers)
        if (found < 0).any():
            raise InputError(
                f"it refers to the {self._what} {numbers[found < 0][0]}, which it does not define, "
                "so it is incomplete or truncated"
            )
        return found

    @property
    def repeats(self) -> Array:
        """(pairs, 2) of those that have one number."""
        if "_repeats" not in vars(self):
            self._repeats = rows_at(self._order, np.flatnonzero(np.diff(self._sorted) == 0), (0, 1))
        return self._repeats


def numbered_nodes(numbers: Array, points: Array) -> Numbering:
    nodes = Numbering(numbers)
    clash = (points[nodes.repeats[:, 0]] != points[nodes.repeats[:, 1]]).any(axis=1)
    if clash.any():
        raise InputError(f"the node {numbers[nodes.repeats[clash][0, 0]]} is defined twice, in different places")
    return nodes


class Scene:
    """Bodies that are placed one by one."""

    def __init__(self) -> None:
        self._bodies: list[tuple[Content, Array, list[str]]] = []
        self._visits = self._copied = 0
        self._seen: set[int] = set()

    def visit(self, depth: int) -> None:
        """Count a node of the scene's tree."""
        self._visits += 1
        if self._visits > _MOST_NODES or depth > _DEEPEST:
            raise InputError(f"it places more than {_MOST_NODES} objects, or one inside itself")

    def add(self, body: Content, matrix: Array | None = None, names: list[str] | None = None) -> None:
        """`matrix` is 4 × 4, and acts on columns. All of the body belongs to the parts in `names`."""
        self._copied += (id(body) in self._seen) * (len(body.points) + sum(len(b.corners) for b in body.blocks))
        self._seen.add(id(body))
        if self._copied > _MOST_COPIED:
            raise InputError(f"its copies of objects have more than {_MOST_COPIED} vertices and elements")
        self._bodies.append((body, np.eye(4) if matrix is None else matrix, names or []))

    def content(self) -> Content:
        points, tags, blocks, parts = [np.zeros((0, 3))], [np.zeros(0, np.int64)], [], []
        first_point = first_place = 0
        skipped, notes = Counter[str](), list[str]()
        for body, matrix, names in self._bodies:
            own = np.pad(body.points, ((0, 0), (0, 3 - body.points.shape[1])))
            points.append(own if np.array_equal(matrix, np.eye(4)) else own @ matrix[:3, :3].T + matrix[:3, 3])
            for block in body.blocks:
                if block.corners.size and not 0 <= block.corners.min() <= block.corners.max() < len(own):
                    raise InputError(f"an element has an index out of range: its object has {len(own)} vertices")
                mirrored = block.kind == FACE and np.linalg.det(matrix[:3, :3]) < 0
                corners = block.corners[:, :: -1 if mirrored else 1] + first_point
                blocks.append(block._replace(corners=corners, places=block.places + first_place))
            parts += [(name, first_place + np.arange(len(body.tags))) for name in names]
            parts += [(name, first_place + places) for name, places in body.parts.items()]
            tags.append(body.tags)
            first_point, first_place = first_point + len(own), first_place + len(body.tags)
            skipped, notes = skipped + body.skipped, notes + body.notes
        return Content(
            np.concatenate(points), blocks, np.concatenate(tags), Parts.of(parts), skipped, list(dict.fromkeys(notes))
        )
