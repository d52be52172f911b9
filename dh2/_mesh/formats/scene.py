"""Files that place several bodies, or copies of one."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array
from dh2._errors import InputError
from dh2._mesh.formats.content import FACE, Block, Content
from dh2._mesh.parts import Parts

# Copies of a body can make a small file stand for any number of elements.
_MOST_NODES = 20_000
_DEEPEST = 200
_MOST_COPIED = 10_000_000


class _Placed(NamedTuple):
    body: Content
    matrix: Array
    names: list[str]

    def points(self) -> Array:
        own = np.pad(self.body.points, ((0, 0), (0, 3 - self.body.points.shape[1])))
        if np.array_equal(self.matrix, np.eye(4)):
            return own
        return np.asarray(own @ self.matrix[:3, :3].T + self.matrix[:3, 3])

    def blocks(self, first_point: int, first_place: int) -> Iterator[Block]:
        """A mirror image's faces are turned, so that they face as the body's do."""
        count = len(self.body.points)
        for block in self.body.blocks:
            corners = block.corners
            if corners.size and not 0 <= corners.min() <= corners.max() < count:
                raise InputError(f"an element has an index out of range: its object has {count} vertices")
            if block.kind == FACE and np.linalg.det(self.matrix[:3, :3]) < 0:
                block = block._replace(corners=corners[:, ::-1], sides_first=False)
            moved = block.renumbered(
                lambda points: points + first_point,
                lambda points: np.where((points >= 0) & (points < count), points + first_point, -1),
            )
            yield moved._replace(places=block.places + first_place)

    def parts(self, first_place: int) -> Iterator[tuple[str, Array]]:
        for name in self.names:
            yield name, first_place + np.arange(len(self.body.tags))
        for name, places in self.body.parts.items():
            yield name, first_place + places


class Scene:
    """Bodies that are placed one by one."""

    def __init__(self) -> None:
        self._placed: list[_Placed] = []
        self._seen: set[int] = set()  # the bodies' identities
        self._visits = 0
        self._copied = 0

    def visit(self, depth: int) -> None:
        """Count a node of the scene's tree."""
        self._visits += 1
        if self._visits > _MOST_NODES or depth > _DEEPEST:
            raise InputError(f"it places more than {_MOST_NODES} objects, or one inside itself")

    def add(self, body: Content, matrix: Array | None = None, names: list[str] | None = None) -> None:
        """`matrix` is 4 × 4, and acts on columns. All of the body belongs to the parts in `names`."""
        if id(body) in self._seen:
            self._copied += len(body.points) + sum(len(block.corners) for block in body.blocks)
        self._seen.add(id(body))
        if self._copied > _MOST_COPIED:
            raise InputError(f"its copies of objects have more than {_MOST_COPIED} vertices and elements")
        self._placed.append(_Placed(body, np.eye(4) if matrix is None else matrix, names or []))

    def content(self) -> Content:
        blocks: list[Block] = []
        parts: list[tuple[str, Array]] = []
        first_point = 0
        first_place = 0
        for each in self._placed:
            blocks += each.blocks(first_point, first_place)
            parts += each.parts(first_place)
            first_point += len(each.body.points)
            first_place += len(each.body.tags)

        bodies = [each.body for each in self._placed]
        return Content(
            points=np.concatenate([np.zeros((0, 3)), *(each.points() for each in self._placed)]),
            blocks=blocks,
            tags=np.concatenate([np.zeros(0, np.int64), *(body.tags for body in bodies)]),
            parts=Parts.of(parts),
            skipped=sum((body.skipped for body in bodies), Counter()),
            notes=list(dict.fromkeys(note for body in bodies for note in body.notes)),
        )
