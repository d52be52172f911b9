"""Blocks and directions on the lattice, where a coupling depends only on its offset."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, across, lengths_of, unique_rows
from dh2._assembly.pattern import Needed
from dh2._element.points import Quadrature
from dh2._element.table import Elements
from dh2._helmholtz.form import Form
from dh2._plan.stages import GRANULE
from dh2._schemes.cover import Cover, cover
from dh2._schemes.lattice import tuning
from dh2._schemes.lattice.cells import Cells, Splitting, cells
from dh2._schemes.lattice.grid import Lattice
from dh2._schemes.scheme import Boxes
from dh2._space.space import Space
from dh2._tree.blocks import COLUMNS, ROWS, Blocks, Marks, Partition, partition, square_partition
from dh2._tree.directions import directions, points_backwards, rotations

# Fields are evaluated once, so the blocks that share a coupling must hold enough entries to repay making it.
_CHEAPEST_FOR_POINTS = 8
_ENTRIES_A_COUPLING = {2: 2000, 3: 100_000}
_POINTS_AROUND = 60  # a leaf of the points at which a field is wanted


@dataclass(frozen=True)
class Offsets:
    """The distinct couplings of a level, each standing for its transpose too.

    On a directional level, blocks that a rotation maps to one another have one coupling, whose direction is a
    representative.
    """

    offset: Array  # (couplings, dimension) from source to target, in cells
    direction: Array  # (couplings,)
    uses: Array  # (couplings,)
    of_block: Array  # (blocks,) twice the coupling, plus 1 for its transpose


class _Sizing(NamedTuple):
    lattice: Lattice
    width: float  # the elements wanted in the cells around a leaf
    splitting: Splitting


def _sizing(mesh: Elements, targets: Elements, form: Form, tolerance: float, shape_degree: int) -> _Sizing:
    dimension = form.green.dimension
    width = tuning.near_width(dimension, tolerance, shape_degree)
    calm = tuning.CALM[dimension] / (1.001 + tuning.MOST_OVERHANG) / (abs(form.green.wavenumber) + 1e-100)
    is_small = shape_degree > 0 and dimension == 3 and mesh.size * shape_degree**2 < tuning.SMALL_MESH
    wider = width * tuning.SMALL_WIDTH if is_small else width
    lattice = Lattice.around(mesh, targets, wider, calm, tolerance)
    if lattice.leaf != calm:
        width = wider
    return _Sizing(lattice, width, Splitting(tuning.CROWDED[dimension] * width, calm))


class _Clustered(NamedTuple):
    """One side's points, and their cells."""

    quadrature: Quadrature
    cells: Cells


class LatticeLayout(ABC):
    """A `Layout` whose boxes are the cells of one lattice, each padded by its level's overhang."""

    def __init__(self, form: Form, tolerance: float, lattice: Lattice, rows: _Clustered, columns: _Clustered) -> None:
        self.dimension = form.green.dimension
        self.wavenumber = form.green.wavenumber
        self.tolerance = tolerance
        self.lattice = lattice
        self._sides = rows, columns

        overhang = np.maximum(columns.cells.overhang, 0)
        self.padding = np.maximum.accumulate(overhang[::-1])[::-1]  # a cell must hold its descendants' points too
        self.edge = np.array([lattice.edge(level) for level in range(len(self.padding))])
        self._squares = [self._squares_for(box) for box in self.edge + self.padding]

        self._has_begun = False  # whether a level so far has admissible blocks
        self.blocks = self._partition()
        top = next((level for level, far in enumerate(self.blocks.far) if len(far)), len(self._squares))
        self.directions = [
            directions(self.dimension, squares if level >= top else 0) for level, squares in enumerate(self._squares)
        ]
        classified = [self._classify(level, far) for level, far in enumerate(self.blocks.far)]
        self.block_directions = [direction for direction, _ in classified]
        self.offsets = [offsets for _, offsets in classified]

    @abstractmethod
    def _partition(self) -> Partition:
        """By `_admissible`."""

    @abstractmethod
    def _repays_coupling(self, offsets: Array, entries: Array) -> Array:
        """Which of a level's blocks, with so many pairs of elements, would cost more in the near field."""

    def boxes(self, side: int, level: int) -> Boxes:
        index = self._sides[side].cells.index[level]
        edge = self.edge[level]
        half = np.full(index.shape, edge / 2 + self.padding[level])
        return Boxes(self.lattice.corner + (index + 0.5) * edge, half)

    def cover(self, side: int, space: Space) -> Cover:
        (points, reaching), own_cells = self._sides[side]
        tree = own_cells.tree
        points = points.where(tree.order)
        return cover(tree, space, Quadrature(points, reaching), tree.leaf_start, space.unknowns_at(points.element))

    def transfer_keys(self, level: int, child: Array, direction: Array, side: int) -> Array:
        """The parent's direction, and the child's corner as signs."""
        here = self.directions[level]
        corner = 2 * (self._sides[side].cells.index[level + 1][child] & 1) - 1
        if self.directions[level + 1].squares:
            corner = np.einsum("ci,cij->cj", corner, rotations(self.dimension)[here.rotation[direction]])
            direction = here.representative[direction]
        return np.column_stack([direction, corner])

    def expected_sizes(self, level: int, derivatives: bool) -> tuple[int, int]:
        low_frequency = tuning.LOW_FREQUENCY[self.dimension]
        phase = abs(self.wavenumber) * (self.edge[level] + self.padding[level])
        digits = -math.log10(self.tolerance)
        if derivatives:
            digits += float(np.interp(phase / low_frequency, *tuning.DERIVATIVE_DIGITS))
        if self.dimension == 3:  # elements as large as the wave average the far field out, and its errors weigh more
            digits += 0.22 * math.log2(max(abs(self.wavenumber) / 1.2, 1))
        damping = (0.7 if self.dimension == 3 else 0.4) * self.wavenumber.imag * self.edge[level]
        digits = max(digits - damping, 1)  # it leaves less to resolve

        squares = self.directions[level].squares
        rank, kept = tuning.expected_sizes(
            self.dimension, digits, phase if squares else min(phase, low_frequency), squares
        )
        step = GRANULE if self.dimension == 3 else 1  # in 2D a level has ranks on both sides of a granule
        rank = step * max(1, round(rank / step))
        return rank, int(2 * kept * rank**2 * len(self.offsets[level].uses))

    def _squares_for(self, box: float) -> int:
        """Into how many the directions divide each side of the cube's faces, for boxes of that edge."""
        phase = abs(self.wavenumber.real) * box
        if phase <= tuning.LOW_FREQUENCY[self.dimension]:
            return 0
        return int(2 ** max(1, math.ceil(math.log2(phase / tuning.PHASE_PER_SQUARE[self.dimension]))))

    def _offsets(self, level: int, blocks: Blocks) -> Array:
        rows, columns = (side.cells.index[level] for side in self._sides)
        return np.asarray(np.take(rows, blocks.target, axis=0) - np.take(columns, blocks.source, axis=0))

    def _admissible(self, level: int, blocks: Blocks) -> Array:
        """It is asked level by level, from the root down."""
        squares = self._squares[level]
        if squares > tuning.MOST_SQUARES[self.dimension]:
            return np.zeros(len(blocks), bool)
        offsets = self._offsets(level, blocks)
        rows, columns = (side.cells.elements[level] for side in self._sides)
        are_apart = across(np.maximum, np.abs(offsets)) > 1
        accepted: Array = are_apart & self._repays_coupling(offsets, rows[blocks.target] * columns[blocks.source])

        if squares:
            box = self.edge[level] + self.padding[level]
            least_distance = abs(self.wavenumber.real) * box**2 / tuning.parabolic(self.dimension, self.tolerance)
            accepted &= lengths_of(offsets) * self.edge[level] >= least_distance
            accepted &= self._has_begun or self._is_worth_beginning(level, int(accepted.sum()))
        self._has_begun |= bool(accepted.any())
        return accepted

    def _is_worth_beginning(self, level: int, block_count: int) -> bool:
        """On a directional level the blocks must repay its bases, unless they would otherwise be near field."""
        clusters = self._sides[COLUMNS].cells.tree.levels[level]
        has_many_leaves = clusters.count[clusters.is_leaf].sum() > 0.1 * clusters.count.sum()
        direction_count = 2 * self.dimension * self._squares[level] ** (self.dimension - 1)
        return bool(has_many_leaves or block_count >= tuning.BLOCKS_A_DIRECTION * direction_count)

    def _classify(self, level: int, far: Blocks) -> tuple[Array, Offsets]:
        """Each block's direction, and the level's distinct couplings."""
        here = self.directions[level]
        offset, of_block = unique_rows(self._offsets(level, far))
        direction = here.nearest(offset)

        # Of an offset and its opposite one is the transpose. The other is turned to its direction's representative.
        is_transposed = points_backwards(offset)
        forwards = np.where(is_transposed, here.opposite[direction], direction)
        turn = rotations(self.dimension)[here.rotation[forwards]]
        unturned = np.einsum("oi,oij->oj", np.where(is_transposed[:, None], -offset, offset), turn)
        keys, coupling = unique_rows(np.column_stack([here.representative[forwards], unturned]))

        uses = np.bincount(coupling[of_block], minlength=len(keys))
        matrix = (2 * coupling + is_transposed).astype(np.int32)[of_block]
        return direction.astype(np.int32)[of_block], Offsets(keys[:, 1:], keys[:, 0], uses, matrix)


class OperatorLayout(LatticeLayout):
    """Rows and columns have the same points, and one tree. If `is_dense`, no block is far."""

    def __init__(
        self,
        quadrature: Quadrature,
        form: Form,
        tolerance: float,
        shape_degree: int,
        needed: Needed | None,
        is_dense: bool,
    ) -> None:
        elements = quadrature.points.elements
        lattice, width, splitting = _sizing(elements, elements, form, tolerance, shape_degree)
        self._cheapest = math.inf if is_dense else tuning.cheapest_block(form.green.dimension, width, shape_degree)
        self._needed = needed
        both = _Clustered(quadrature, cells(quadrature.points, lattice, splitting))
        super().__init__(form, tolerance, lattice, both, both)

    def _partition(self) -> Partition:
        quadrature, own_cells = self._sides[ROWS]
        if self._needed is None:
            return square_partition(own_cells.tree, self._admissible)
        element = quadrature.points.element[own_cells.tree.order]
        marks = Marks(self._needed.rows[element], self._needed.columns[element])
        return square_partition(own_cells.tree, self._admissible, marks)

    def _repays_coupling(self, offsets: Array, entries: Array) -> Array:
        return np.asarray(entries >= self._cheapest)


class FieldLayout(LatticeLayout):
    """The rows are points at which a field is wanted once, with a tree of their own."""

    def __init__(self, targets: Quadrature, mesh: Quadrature, form: Form, tolerance: float, shape_degree: int) -> None:
        lattice, _, splitting = _sizing(mesh.points.elements, targets.points.elements, form, tolerance, shape_degree)
        of_mesh = cells(mesh.points, lattice, splitting)
        crowded = tuning.CROWDED[form.green.dimension] * _POINTS_AROUND
        of_targets = cells(targets.points, lattice, Splitting(crowded, splitting.calm, len(of_mesh.index)))
        super().__init__(form, tolerance, lattice, _Clustered(targets, of_targets), _Clustered(mesh, of_mesh))

    def _partition(self) -> Partition:
        rows, columns = self._sides
        return partition(rows.cells.tree, columns.cells.tree, self._admissible)

    def _repays_coupling(self, offsets: Array, entries: Array) -> Array:
        _, orbit = unique_rows(np.sort(np.abs(offsets), axis=1))
        of_orbit = np.bincount(orbit, entries)[orbit]
        return np.asarray((entries >= _CHEAPEST_FOR_POINTS) & (of_orbit >= _ENTRIES_A_COUPLING[self.dimension]))
