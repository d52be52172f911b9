"""Put the stages of a product, and of the transposed one, in their order."""

from typing import NamedTuple

from dh2._build.problem import Problem
from dh2._distributed.sharing import Owners
from dh2._plan.packing import Between, PanelSet
from dh2._plan.stages import NEAR_FIELD, Clear, Exchange, Plan, Stage
from dh2._schemes.far_field import FarField
from dh2._schemes.places import Places, renumbered
from dh2._tree.blocks import COLUMNS, ROWS


class Parts(NamedTuple):
    """All that a Plan is put together from."""

    places: Places
    near: list[PanelSet]  # of the matrix, and perhaps of its transpose
    far: FarField
    owners: Owners


class _NearStages:
    """A near panel's product goes from the input vector to the output's rows, and its transposed one the other way."""

    def __init__(self, parts: Parts, mutual: bool) -> None:
        places = parts.places
        self._mutual = mutual
        self._sets = renumbered(parts.near, *places.numberings)
        self._product = Between(0, places.output_rows)
        self._transposed = Between(places.input_rows, places.output)

        # Its scratch lies within the far field's workspace. Among ranks it runs when the columns' part is in use.
        self._scratch = places.free if parts.owners is None else parts.far.coupled.start
        self.end = self._scratch + max(each.scratch_size for each in self._sets)

    @property
    def is_own_transpose(self) -> bool:
        return self._mutual and len(self._sets) == 1

    def normal(self) -> list[Stage]:
        if self._mutual:
            return self._with_mirror_images(self._sets[0], self._sets[-1])
        return self._sets[0].stages(NEAR_FIELD, self._scratch, product=self._product)

    def transpose(self) -> list[Stage]:
        if self._mutual:
            return self._with_mirror_images(self._sets[-1], self._sets[0])
        return self._sets[0].stages(NEAR_FIELD, self._scratch, transposed=self._transposed)

    def _with_mirror_images(self, of_matrix: PanelSet, of_transpose: PanelSet) -> list[Stage]:
        """Only half the blocks are listed. Their mirror images are the transposes of the transposed matrix's."""
        if self.is_own_transpose:
            return of_matrix.stages(NEAR_FIELD, self._scratch, self._product, self._transposed)
        listed = of_matrix.stages(NEAR_FIELD, self._scratch, product=self._product)
        return listed + of_transpose.stages(NEAR_FIELD, self._scratch, transposed=self._transposed)


def _interleaved(far: list[Stage], near: list[Stage], clear_scratch: Clear) -> list[Stage]:
    """The near field comes last; but among ranks, while the first exchange is under way."""
    for number, stage in enumerate(far):
        if isinstance(stage, Exchange):
            return [*far[: number + 1], *near, clear_scratch, *far[number + 1 :]]
    return far + near


def in_order(parts: Parts, problem: Problem, dtype: str) -> Plan:
    places = parts.places
    far = parts.far
    near = _NearStages(parts, problem.mutual)

    clear = Clear("clear", places.output, places.free)
    gather = places.gather(COLUMNS)
    add_back = places.add_back(ROWS)
    normal = clear, *gather, *_interleaved(far.normal, near.normal(), far.coupled), *add_back

    transpose: tuple[Stage, ...]
    if problem.needed:  # the blocks that it would need were not made
        transpose = ()
    elif near.is_own_transpose:
        transpose = normal
    else:
        if not problem.mutual:
            gather = places.gather(ROWS)
            add_back = places.add_back(COLUMNS)
        transpose = clear, *gather, *_interleaved(far.transpose, near.transpose(), far.coupled), *add_back

    column_order = places.numberings[COLUMNS].order
    row_order = places.numberings[ROWS].order
    return Plan(dtype, problem.scale, column_order, row_order, places.output, max(far.end, near.end), normal, transpose)
