"""The point sources whose fields a basis must hold: random points in the cells that its blocks couple it with."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, groups, lengths_of
from dh2._schemes.lattice.density import Density
from dh2._schemes.lattice.layout import LatticeLayout
from dh2._tree.directions import rotations

# Candidates from each level:
_WITHOUT_DIRECTIONS = 9600
_WITH_DIRECTIONS = 5000

# A candidate's chance is a mixture of powers of its nearness.
_NEARNESS_POWERS = np.array([0, 6, 16, 40])
_SHARES_OF_POWERS = np.array([0.25, 0.3, 0.3, 0.15])


@dataclass(frozen=True)
class Sources:
    """Candidates, relative to the cell's centre. Σ weight·(error of its field)² is to stay near 1."""

    points: Array
    weights: Array

    @functools.cached_property
    def _chance(self) -> Array:
        """The nearest sources are the hardest, and are drawn more often."""
        distance = lengths_of(self.points)
        hardness = self.weights * np.exp(np.log(distance.min() / distance) * _NEARNESS_POWERS[:, None])
        chance = _SHARES_OF_POWERS / hardness.sum(axis=1) @ hardness
        return np.asarray(0.85 * chance + 0.15 / len(distance))

    def sample(self, random: np.random.Generator, count: int) -> tuple[Array, Array]:
        """Draw so many points, with the amplitudes that make them stand for all."""
        chance = self._chance
        drawn = np.searchsorted(np.cumsum(chance), (np.arange(count) + random.random()) / count * (1 - 1e-9))
        return self.points[drawn], np.sqrt(self.weights[drawn] / (count * chance[drawn]))


class BasisKey(NamedTuple):
    level: int
    direction: int  # a representative


class Served(NamedTuple):
    """Blocks of one level that rest on a basis, turned to its direction."""

    level: int
    offsets: Array
    uses: Array


def served_blocks(layout: LatticeLayout) -> dict[BasisKey, list[Served]]:
    """For each basis that is needed: its own level's blocks, and its ancestors'."""
    served: dict[BasisKey, list[Served]] = {}
    directions = layout.directions
    for top, offsets in enumerate(layout.offsets):
        if not len(offsets.uses):
            continue
        offset = np.concatenate([offsets.offset, -offsets.offset])
        uses = np.tile(offsets.uses, 2)
        direction = np.concatenate([offsets.direction, directions[top].opposite[offsets.direction]])
        for level in range(top, len(directions)):
            here = directions[level]
            if level > top:
                direction = directions[level - 1].sons(here)[direction]
            unturned = np.einsum("oi,oij->oj", offset, rotations(layout.dimension)[here.rotation[direction]])
            for representative, chosen in groups(here.representative[direction]):
                served.setdefault(BasisKey(level, representative), []).append(
                    Served(top, unturned[chosen], uses[chosen])
                )
    return served


def draw_sources(
    layout: LatticeLayout, densities: list[Density], allowance: Array, key: BasisKey, served: list[Served]
) -> Sources:
    """The same ones on every run."""
    random = np.random.default_rng(list(key))
    has_directions = layout.directions[key.level].squares > 0
    count = _WITH_DIRECTIONS if has_directions else _WITHOUT_DIRECTIONS
    turns = rotations(layout.dimension)

    points = []
    weights = []
    for top, offsets, uses in served:
        drawn = -offsets[random.choice(len(uses), count, p=uses / uses.sum())] * layout.edge[top]

        # The basis's cell is a random descendant of the block's target.
        a_side = 2 ** (key.level - top)
        centre = (random.integers(a_side, size=drawn.shape) + (1 - a_side) / 2) * layout.edge[key.level]
        drawn += densities[top].draw(random, drawn.shape) - centre
        if not has_directions:  # this basis serves every rotation of these blocks
            drawn = (drawn.reshape(len(turns), -1, layout.dimension) @ turns).reshape(count, -1)
        points.append(drawn)
        weights.append(np.full(count, 1 / (count * allowance[top] ** 2)))
    return Sources(np.concatenate(points), np.concatenate(weights))
