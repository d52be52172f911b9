"""Leaf bases: a panel for the unknowns that a cluster owns, against all of its directions."""

import numpy as np

from dh2._arrays import Array, expand, groups, put_runs
from dh2._assembly.moments import Moments
from dh2._native.threads import parallel_map
from dh2._plan.packing import PanelSet, flushed
from dh2._plan.stages import Shapes
from dh2._schemes.scheme import ROWS, Bases, Layout
from dh2._schemes.slots import Slots
from dh2._schemes.sweep import Sweep
from dh2._tree.blocks import cut_into_panels
from dh2._tree.clusters import Tree

_BATCH = 256  # unknowns whose moments stay in cache until they are multiplied


def leaf_shapes(tree: Tree, slots: list[Slots], positions: list[Array]) -> Shapes:
    return cut_into_panels(
        [
            (clusters.start, clusters.own, used.cluster, position[:-1], np.diff(position))
            for clusters, used, position in zip(tree.levels, slots, positions, strict=True)
        ]
    )


def leaf_bases(layout: Layout, bases: Bases, sweep: Sweep, moments: Moments, wavenumber: float, dtype: str) -> PanelSet:
    tree, slots, positions = layout.blocks.rows, sweep.slots[ROWS], sweep.positions[ROWS]
    panels = PanelSet.empty(leaf_shapes(tree, slots, positions), dtype)
    shapes = panels.shapes
    row, panel = expand(shapes.row, shapes.height)
    # Where each row's entry for coefficient 0 would stand; a panel has one range of columns.
    origin = np.zeros(len(tree.order), np.int64)
    origin[row] = panels.value_start[panel] + (row - shapes.row[panel]) * shapes.length[panel] - shapes.column[panel]

    def fill(level: int, direction: int, rows: Array, slot: Array) -> None:
        box, cluster = boxes[level], slots[level].cluster[slot]
        wave = wavenumber * layout.directions[level].vectors[direction]
        values = moments(
            tree.order[rows],
            box.centre[cluster],
            box.half[cluster],
            box.clearance[cluster],
            wave,
            bases.polynomials(level, direction),
        )
        put_runs(panels.values, origin[rows] + positions[level][slot], flushed(values))

    boxes, tasks = [layout.boxes(ROWS, level) for level in range(len(slots))], []
    for level, (clusters, used) in enumerate(zip(tree.levels, slots, strict=True)):
        rows, slot = expand(clusters.start[used.cluster], clusters.own[used.cluster])
        for direction, chosen in groups(used.direction[slot]):
            tasks += [
                (level, direction, rows[part], slot[part]) for part in np.array_split(chosen, -(-len(chosen) // _BATCH))
            ]
    parallel_map(lambda task: fill(*task), tasks)
    return panels
