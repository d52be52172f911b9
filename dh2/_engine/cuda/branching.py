"""The near field waits on memory and the far field on arithmetic, so on a GPU they run side by side."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, round_up
from dh2._plan.packing import tiled_sums
from dh2._plan.stages import GRANULE, HEIGHT, NEAR_FIELD, SUM_TILE, Clear, Exchange, Panels, Products, Stage, Sums


class Branch(NamedTuple):
    """A product's stages, with the near field's panels apart. Those write to places of their own from then on."""

    before: list[Stage]
    panels: list[Stage]
    beside: list[Stage]
    after: list[Stage]
    end: int  # of those places


class _Span(NamedTuple):
    """Of the workspace."""

    start: int
    stop: int

    @staticmethod
    def around(start: Array, length: Array | int) -> "_Span":
        return _Span(int(start.min()), int((start + length).max())) if len(start) else _Span(0, 0)

    def meets(self, other: "_Span") -> bool:
        return self.start < other.stop and other.start < self.stop


def _written(stage: Stage) -> list[_Span]:
    if isinstance(stage, Clear):
        return [_Span(stage.start, stage.stop)]
    if isinstance(stage, Exchange):
        return [_Span.around(GRANULE * stage.received.places.astype(np.int64), GRANULE)]
    if isinstance(stage, Sums):
        return [_Span.around(stage.target, stage.length)]
    if isinstance(stage, Products):
        return [_Span.around(stage.target, stage.matrices[stage.matrix_of_each(), HEIGHT])]
    spans = []
    if stage.has_product:
        spans.append(_Span.around(stage.to_rows + stage.shapes.row, stage.shapes.height))
    if stage.has_transposed:
        spans.append(_Span(stage.to_scratch, stage.to_scratch + int(stage.scratch_start[-1])))
    return spans


def _read(stage: Panels) -> list[_Span]:
    spans = []
    if stage.has_product:
        spans.append(_Span.around(stage.from_columns + stage.shapes.column, stage.shapes.length))
    if stage.has_transposed:
        spans.append(_Span.around(stage.from_rows + stage.shapes.row, stage.shapes.height))
    return spans


def branched(stages: tuple[Stage, ...], free: int) -> Branch:
    """Fork after the last stage that the near field reads from. The workspace is free from `free` on."""
    near = {number: each for number, each in enumerate(stages) if isinstance(each, Panels) and each.name == NEAR_FIELD}
    unbranched = Branch(list(stages), [], [], [], free)
    if not near or any(isinstance(stage, Exchange) for stage in stages):  # then it runs beside the network
        return unbranched

    read = [span for stage in near.values() for span in _read(stage)]
    fork = 0
    for number, stage in enumerate(stages[: max(near)]):
        if any(written.meets(span) for written in _written(stage) for span in read):
            fork = number + 1
    beside = list(stages[fork : min(near)])
    if not any(isinstance(stage, Products) for stage in beside):
        return unbranched

    panels, after, end = _redirected(stages[min(near) :], free)
    return Branch(list(stages[:fork]), panels, beside, after, end)


def _redirected(stages: tuple[Stage, ...], free: int) -> tuple[list[Stage], list[Stage], int]:
    """The near field's panels, writing to places of their own; the stages that must follow; and those places' end."""
    panels: list[Stage] = []
    after: list[Stage] = []
    scratch_shift = 0
    for stage in stages:
        if isinstance(stage, Sums) and stage.name == NEAR_FIELD:
            after.append(replace(stage, source=stage.source + scratch_shift))
            continue
        if not (isinstance(stage, Panels) and stage.name == NEAR_FIELD):
            after.append(stage)
            continue

        if stage.has_product:
            own_rows = round_up(free, SUM_TILE)
            row_count = _Span.around(stage.shapes.row, stage.shapes.height).stop
            panels.append(Clear(stage.name, own_rows, own_rows + row_count))
            after.append(tiled_sums(stage.name, np.array([stage.to_rows]), np.array([own_rows]), np.array([row_count])))
            stage = replace(stage, to_rows=own_rows)
            free = round_up(own_rows + row_count, SUM_TILE)
        if stage.has_transposed:
            scratch_shift = free - stage.to_scratch
            stage = replace(stage, to_scratch=free)
            free += int(stage.scratch_start[-1])
        panels.append(stage)
    return panels, after, free
