"""Where vectors stand in the workspace, and the stages that take them to the patches' rows and back."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, round_up, run_starts
from dh2._assembly.patches import Patches
from dh2._plan.packing import PanelSet, tiled_sums
from dh2._plan.stages import GRANULE, Stage


class Numbering(NamedTuple):
    """Of one side's unknowns and rows in a workspace. A rank has only those that it meets."""

    order: Array  # the unknown at each place
    places: Array  # of each row
    first_row: int = 0  # among all ranks'
    kept: Array | None = None  # its places among all ranks', unless it has all

    @staticmethod
    def of_all(patches: Patches) -> "Numbering":
        return Numbering(patches.order, patches.place[patches.rows.items])

    @property
    def has_a_row_for_each_place(self) -> bool:
        return len(self.order) == len(self.places) and self.kept is None


def renumbered(sets: list[PanelSet], rows: Numbering, columns: Numbering | None = None) -> list[PanelSet]:
    """Panels with a rank's own numbers for their rows, and perhaps their columns. Sets that share shapes still do."""
    new_shapes = {}
    for key, shapes in {id(each.shapes): each.shapes for each in sets}.items():
        column = shapes.column
        if columns is not None and columns.kept is not None:
            column = np.searchsorted(columns.kept, column)
        new_shapes[key] = shapes._replace(row=shapes.row - rows.first_row, column=column)
    return [replace(each, shapes=new_shapes[id(each.shapes)]) for each in sets]


@dataclass(frozen=True)
class Places:
    """Where each vector begins. The input does at 0.

    An unknown may have rows in several patches, so the input is first copied to the rows, and the output is summed from
    them. If no unknown has two rows, the rows are the vectors themselves.
    """

    numberings: tuple[Numbering, Numbering]  # by side
    output: int
    input_rows: int
    output_rows: int
    free: int

    @staticmethod
    def of(rows: Numbering, columns: Numbering) -> "Places":
        vector = round_up(max(1, len(rows.order), len(columns.order)), GRANULE)
        if rows.has_a_row_for_each_place and columns.has_a_row_for_each_place:
            return Places((rows, columns), output=vector, input_rows=0, output_rows=vector, free=2 * vector)
        all_rows = round_up(max(1, len(rows.places), len(columns.places)), GRANULE)
        input_rows = 2 * vector
        return Places((rows, columns), vector, input_rows, input_rows + all_rows, input_rows + 2 * all_rows)

    def gather(self, side: int) -> list[Stage]:
        """From the input to that side's rows."""
        if not self.input_rows:
            return []
        row, place, length = _runs(self.numberings[side].places)
        return [tiled_sums("rows", self.input_rows + row, place, length)]

    def add_back(self, side: int) -> list[Stage]:
        """From that side's rows to the output."""
        if not self.input_rows:
            return []
        row, place, length = _runs(self.numberings[side].places)
        return [tiled_sums("rows", self.output + place, self.output_rows + row, length)]


def _runs(places: Array) -> tuple[Array, Array, Array]:
    """The first row, the first place and the length of each run of rows whose places follow each other."""
    bounds = run_starts(places - np.arange(len(places)))
    return bounds[:-1], places[bounds[:-1]], np.diff(bounds)
