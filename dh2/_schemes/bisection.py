"""The paper's layout: a binary tree of minimal boxes around supports, with its conditions of admissibility."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, expand, round_up, run_starts, starts_of
from dh2._element.points import Quadrature
from dh2._errors import InputError
from dh2._plan.stages import GRANULE
from dh2._schemes.cover import Cover, cover
from dh2._schemes.scheme import Boxes
from dh2._space.space import Space
from dh2._tree.blocks import Blocks, square_partition
from dh2._tree.clusters import Clusters, Tree
from dh2._tree.directions import directions

# A flat box is given this share of its diameter as thickness to interpolate across. Admissibility still sees the
# minimal box.
_THINNEST = 1e-3
_MOST_DIRECTIONS = 100_000


@dataclass(frozen=True)
class Interpolation:
    """The paper's parameters."""

    degree: int = 4
    eta1: float = 10.0
    eta2: float = 1.0
    leaf_size: int = 64


class _MinimalBoxes(NamedTuple):
    """Of one level's clusters."""

    low: Array
    high: Array

    @property
    def diameters(self) -> Array:
        return np.asarray(np.linalg.norm(self.high - self.low, axis=1))


def _bisected(items: Space, leaf_size: int) -> tuple[Tree, list[_MinimalBoxes]]:
    """Halve the box of each cluster's centres across its longest side, until the clusters are small."""
    dimension = items.elements.corner_count
    element_low, element_high = items.elements.boxes()
    low = items.over_supports(np.minimum, element_low[:, :dimension])
    high = items.over_supports(np.maximum, element_high[:, :dimension])
    centres = items.centres()

    order = np.arange(items.size)
    levels = []
    boxes = []
    clusters = Clusters.root(items.size)
    while len(clusters.start):
        start = clusters.start
        count = clusters.count
        places, cluster = expand(start, count)
        first = starts_of(count)[:-1]
        members = order[places]
        levels.append(clusters)
        boxes.append(_MinimalBoxes(np.minimum.reduceat(low[members], first), np.maximum.reduceat(high[members], first)))

        least = np.minimum.reduceat(centres[members], first)
        most = np.maximum.reduceat(centres[members], first)
        axis = (most - least).argmax(axis=1)[cluster]
        is_upper = centres[members, axis] > (least + most)[cluster, axis] / 2
        order[places] = members[np.argsort(2 * cluster + is_upper, kind="stable")]

        upper_count = np.bincount(cluster[is_upper], minlength=len(start))
        lower_count = count - upper_count
        split = np.flatnonzero((count > leaf_size) & (upper_count > 0))
        clusters = Clusters(
            start=np.column_stack([start, start + lower_count])[split].ravel(),
            count=np.column_stack([lower_count, upper_count])[split].ravel(),
            parent=np.repeat(split, 2),
        )
    return Tree.of(order, levels), boxes


class BisectionLayout:
    """A `Layout` that clusters the supports of the rows' unknowns if `mutual`, and else the elements."""

    def __init__(
        self, rows: Space, mutual: bool, quadrature: Quadrature, wavenumber: complex, settings: Interpolation
    ) -> None:
        self.dimension = rows.elements.corner_count
        self.wavenumber = wavenumber
        self.settings = settings
        self._mutual = mutual
        self._items = rows if mutual else rows.by_element()
        self._quadrature = quadrature

        tree, self.minimal_boxes = _bisected(self._items, settings.leaf_size)
        self.blocks = square_partition(tree, self._admissible)

        self.directions = []
        self.block_directions = []
        has_begun = False
        for boxes, far in zip(self.minimal_boxes, self.blocks.far, strict=True):
            has_begun |= len(far) > 0
            here = directions(self.dimension, self._squares(boxes.diameters.max()) if has_begun else 0)
            twice_centres = boxes.low + boxes.high
            self.directions.append(here)
            self.block_directions.append(here.nearest(twice_centres[far.target] - twice_centres[far.source]))

    def boxes(self, side: int, level: int) -> Boxes:
        minimal = self.minimal_boxes[level]
        half = np.maximum(minimal.high - minimal.low, _THINNEST * minimal.diameters[:, None]) / 2
        return Boxes((minimal.low + minimal.high) / 2, half)

    def cover(self, side: int, space: Space) -> Cover:
        """A leaf has the points of its items' supports, and they add to none of another leaf's unknowns."""
        tree = self.blocks.rows
        support = self._items.support
        count = space.elements.size
        leaf_of_item = tree.leaf_of_each()
        leaf, element = np.divmod(np.unique(leaf_of_item[support.owners()] * count + support.items), count)

        points, reaching = self._quadrature
        first_point = np.searchsorted(points.element, np.arange(count + 1))
        chosen, pair = expand(first_point[element], np.diff(first_point)[element])
        unknown = space.unknowns_at(element[pair])
        if self._mutual:
            unknown = np.where(leaf_of_item[unknown] == leaf[pair, None], unknown, -1)
        return cover(tree, space, Quadrature(points.where(chosen), reaching), run_starts(leaf[pair]), unknown)

    def transfer_keys(self, level: int, child: Array, direction: Array, side: int) -> Array:
        return np.column_stack([direction, child])

    def expected_sizes(self, level: int, derivatives: bool) -> tuple[int, int]:
        rank = (self.settings.degree + 1) ** self.dimension
        return rank, len(self.blocks.far[level]) * rank * round_up(rank, GRANULE)

    def _admissible(self, level: int, blocks: Blocks) -> Array:
        """The standard and the parabolic condition. The directions see to the third."""
        boxes = self.minimal_boxes[level]
        ahead = boxes.low[blocks.target] - boxes.high[blocks.source]
        behind = boxes.low[blocks.source] - boxes.high[blocks.target]
        distance = np.linalg.norm(np.maximum(np.maximum(ahead, behind), 0), axis=1)
        diameters = boxes.diameters
        diameter = np.maximum(diameters[blocks.target], diameters[blocks.source])
        return np.asarray(np.maximum(diameter, abs(self.wavenumber) * diameter**2) <= self.settings.eta2 * distance)

    def _squares(self, diameter: float) -> int:
        """Into how many the directions divide each side of the cube's faces, for boxes of that diameter."""
        resolution = abs(self.wavenumber.real) * diameter / self.settings.eta1
        squares = math.ceil(math.sqrt(self.dimension - 1) * resolution) if resolution > 1 else 0
        if 2 * self.dimension * squares ** (self.dimension - 1) > _MOST_DIRECTIONS:
            raise InputError(
                f"eta1 = {self.settings.eta1:g} needs more than {_MOST_DIRECTIONS} directions on one level. Raise it."
            )
        return squares
