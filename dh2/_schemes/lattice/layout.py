"""Blocks and directions on the lattice, where a coupling depends only on its offset."""

import math
from dataclasses import dataclass

import numpy as np

from dh2._arrays import Array, across, lengths_of, unique_rows
from dh2._assembly.form import Form
from dh2._assembly.pattern import Needed
from dh2._assembly.points import Quadrature
from dh2._assembly.space import Space
from dh2._plan.stages import GRANULE
from dh2._schemes.cover import Cover, cover
from dh2._schemes.lattice import tuning
from dh2._schemes.lattice.cells import Lattice, Splitting, cells
from dh2._schemes.scheme import COLUMNS, ROWS, Boxes
from dh2._tree.blocks import Blocks, partition
from dh2._tree.directions import directions, points_backwards, rotations

# Fields are evaluated once, so the blocks that share a coupling must hold enough entries to repay making it.
_CHEAPEST_FOR_POINTS, _ENTRIES_A_COUPLING = 8, {2: 2000, 3: 100_000}
_POINTS_AROUND = 60


@dataclass(frozen=True)
class Offsets:
    """The distinct couplings of a level, each standing for its transpose too.

    On a directional level, blocks that a rotation maps to one another have one coupling, whose
    direction is a representative.
    """

    offset: Array  # (couplings, dimension) from source to target, in cells
    direction: Array  # (couplings,)
    uses: Array  # (couplings,)
    of_block: Array  # (blocks,) twice the coupling, plus 1 for its transpose


class LatticeLayout:
    """Rows and columns with one quadrature have one tree. If `dense`, no block is far."""

    def __init__(
        self,
        quadratures: tuple[Quadrature, Quadrature],
        form: Form,
        tolerance: float,
        linear: bool,
        needed: Needed | None = None,
        dense: bool = False,
    ) -> None:
        self.dimension, self.wavenumber, self.tolerance = form.green.dimension, form.green.wavenumber, tolerance
        self._quadratures, self._square = quadratures, quadratures[ROWS] is quadratures[COLUMNS]
        (rows, _), (columns, _) = quadratures
        width = tuning.near_width(self.dimension, tolerance, linear)
        calm = tuning.CALM[self.dimension] / (1.001 + tuning.MOST_OVERHANG) / (abs(self.wavenumber) + 1e-100)
        small = linear and self.dimension == 3 and len(columns.elements.facts) < tuning.SMALL_MESH
        self.lattice = Lattice.around(
            columns.elements, rows.elements, width * tuning.SMALL_WIDTH**small, calm, tolerance
        )
        width *= tuning.SMALL_WIDTH ** (small and self.lattice.leaf != calm)
        self._cheapest = tuning.cheapest_block(self.dimension, width, linear) if self._square else _CHEAPEST_FOR_POINTS
        if dense:
            self._cheapest = math.inf
        crowded = tuning.CROWDED[self.dimension]
        sources = cells(columns, self.lattice, Splitting(crowded * width, calm))
        around_points = Splitting(crowded * _POINTS_AROUND, calm, len(sources.index))
        self._cells = sources if self._square else cells(rows, self.lattice, around_points), sources
        self.padding = np.maximum.accumulate(np.maximum(sources.overhang[::-1], 0))[::-1]
        self.edge = np.array([self.lattice.edge(level) for level in range(len(self.padding))])
        self._squares = [self._squares_for(box) for box in self.edge + self.padding]
        self._begun = False  # whether a level so far has admissible blocks
        marked = needed and (
            needed[ROWS][rows.element[sources.tree.order]],
            needed[COLUMNS][rows.element[sources.tree.order]],
        )
        self.blocks = partition(self._cells[ROWS].tree, sources.tree, self._admissible, marked)
        top = next((level for level, far in enumerate(self.blocks.far) if len(far)), len(self._squares))
        self.directions = [directions(self.dimension, p * (level >= top)) for level, p in enumerate(self._squares)]
        classified = [self._classify(level, far) for level, far in enumerate(self.blocks.far)]
        self.block_directions = [direction for direction, _ in classified]
        self.offsets = [offsets for _, offsets in classified]

    def _squares_for(self, box: float) -> int:
        phase = abs(self.wavenumber.real) * box
        if phase <= tuning.LOW_FREQUENCY[self.dimension]:
            return 0
        return int(2 ** max(1, math.ceil(math.log2(phase / tuning.PHASE_PER_SQUARE[self.dimension]))))

    def _offsets(self, level: int, blocks: Blocks) -> Array:
        rows, columns = (side.index[level] for side in self._cells)
        return np.asarray(np.take(rows, blocks.target, axis=0) - np.take(columns, blocks.source, axis=0))

    def _admissible(self, level: int, blocks: Blocks) -> Array:
        squares, edge = self._squares[level], self.edge[level]
        if squares > tuning.MOST_SQUARES[self.dimension]:
            return np.zeros(len(blocks), bool)
        offsets = self._offsets(level, blocks)
        rows, columns = (side.elements[level] for side in self._cells)
        entries = rows[blocks.target] * columns[blocks.source]
        accepted: Array = (across(np.maximum, np.abs(offsets)) > 1) & (entries >= self._cheapest)
        if not self._square:
            orbit = unique_rows(np.sort(np.abs(offsets), axis=1))[1]
            accepted &= np.bincount(orbit, entries)[orbit] >= _ENTRIES_A_COUPLING[self.dimension]
        if squares:
            least = (
                abs(self.wavenumber.real)
                * (edge + self.padding[level]) ** 2
                / tuning.parabolic(self.dimension, self.tolerance)
            )
            accepted &= lengths_of(offsets) * edge >= least
            directions_here = 2 * self.dimension * squares ** (self.dimension - 1)
            clusters = self._cells[COLUMNS].tree.levels[level]
            has_leaves = clusters.count[clusters.is_leaf].sum() > 0.1 * clusters.count.sum()
            accepted &= self._begun or has_leaves or accepted.sum() >= tuning.BLOCKS_A_DIRECTION * directions_here
        self._begun |= bool(accepted.any())
        return accepted

    def _classify(self, level: int, far: Blocks) -> tuple[Array, Offsets]:
        here = self.directions[level]
        offset, of_block = unique_rows(self._offsets(level, far))
        direction, mirrored = here.nearest(offset), points_backwards(offset)
        forwards = np.where(mirrored, here.opposite[direction], direction)
        turn = rotations(self.dimension)[here.rotation[forwards]]
        unturned = np.einsum("oi,oij->oj", np.where(mirrored[:, None], -offset, offset), turn)
        keys, coupling = unique_rows(np.column_stack([here.representative[forwards], unturned]))
        uses = np.bincount(coupling[of_block], minlength=len(keys))
        matrix = (2 * coupling + mirrored).astype(np.int32)[of_block]
        return direction.astype(np.int32)[of_block], Offsets(keys[:, 1:], keys[:, 0], uses, matrix)

    def boxes(self, side: int, level: int) -> Boxes:
        index, edge = self._cells[side].index[level], self.edge[level]
        half = np.full(index.shape, edge / 2 + self.padding[level])
        return Boxes(self.lattice.corner + (index + 0.5) * edge, half)

    def cover(self, side: int, space: Space) -> Cover:
        tree, (points, reaching) = self._cells[side].tree, self._quadratures[side]
        points = points.where(tree.order)
        return cover(tree, space, Quadrature(points, reaching), tree.leaf_start, space.unknowns_at(points.element))

    def transfer_keys(self, level: int, child: Array, direction: Array, side: int) -> Array:
        """The parent's direction, and the child's corner as signs."""
        here = self.directions[level]
        corner = 2 * (self._cells[side].index[level + 1][child] & 1) - 1
        if self.directions[level + 1].squares:
            corner = np.einsum("ci,cij->cj", corner, rotations(self.dimension)[here.rotation[direction]])
            direction = here.representative[direction]
        return np.column_stack([direction, corner])

    def expected_sizes(self, level: int, derivatives: bool) -> tuple[int, int]:
        phase = abs(self.wavenumber) * (self.edge[level] + self.padding[level])
        squares = self.directions[level].squares
        added = float(np.interp(phase / tuning.LOW_FREQUENCY[self.dimension], *tuning.DERIVATIVE_DIGITS))
        digits = added * derivatives - math.log10(self.tolerance)
        if self.dimension == 3:  # elements as large as the wave average the far field out, and its errors weigh more
            digits += 0.22 * math.log2(max(abs(self.wavenumber) / 1.2, 1))
        damping = (0.7 if self.dimension == 3 else 0.4) * self.wavenumber.imag * self.edge[level]
        digits = max(digits - damping, 1)  # it leaves less to resolve
        rank, kept = tuning.expected_sizes(
            self.dimension, digits, phase if squares else min(phase, tuning.LOW_FREQUENCY[self.dimension]), squares
        )
        shared = GRANULE if self.dimension == 3 else 1  # in 2D a level has ranks on both sides of a granule
        rank = shared * max(1, round(rank / shared))
        return rank, int(2 * kept * rank**2 * len(self.offsets[level].uses))
