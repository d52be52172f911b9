"""Draw docs/algorithm.png from a real layout:  python -m benchmarks.algorithm_picture"""

import numpy as np
from matplotlib.collections import PatchCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from tests.support import meshes, tools
from tests.support.inside import arrangement_of

COLOURS = {"near field": "#d95f02", "far, c = 0": "#a6cee3", "far, directional": "#1f78b4"}


def draw_leaves(axes, arrangement):
    layout, points = arrangement.layout, arrangement.near.blocks.rows.points
    for level, clusters in enumerate(layout.blocks.rows.levels):
        edge, centres = layout.edge[level], layout.boxes(0, level).centre[clusters.is_leaf]
        cells = [Rectangle(centre - edge / 2, edge, edge) for centre in centres]
        axes.add_collection(PatchCollection(cells, facecolor="none", edgecolor="0.55", linewidth=0.6))
    corners, along = points.elements.corners[points.element], points.nodes[points.node, :1]
    axes.plot(*(corners[:, :2] + along * (corners[:, 3:5] - corners[:, :2])).T, "k.", markersize=1)
    axes.set(aspect="equal", xticks=[], yticks=[], title="Quadrature points in their leaves")


def draw_blocks(axes, layout):
    size = len(layout.blocks.rows.order)
    for level, clusters in enumerate(layout.blocks.rows.levels):
        far = "far, directional" if layout.directions[level].squares else "far, c = 0"
        for kind, blocks in (("near field", layout.blocks.near[level]), (far, layout.blocks.far[level])):
            places = zip(blocks.target, blocks.source, strict=True)
            shapes = [Rectangle(clusters.start[[s, t]], *clusters.count[[s, t]]) for t, s in places]
            axes.add_collection(PatchCollection(shapes, facecolor=COLOURS[kind], edgecolor="w", linewidth=0.2))
    axes.set(xlim=(0, size), ylim=(size, 0), aspect="equal", xticks=[], yticks=[], title="K, in tree order")
    handles = [Patch(color=colour, label=kind) for kind, colour in COLOURS.items()]
    axes.legend(handles=handles, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, frameon=False)


if __name__ == "__main__":
    share = np.arange(900) / 900
    angle = 2 * np.pi * share - 0.9 * np.sin(2 * np.pi * share)
    mesh = meshes.curve(np.column_stack([np.cos(angle), 0.7 * np.sin(angle)]), closed=True)
    arranged = arrangement_of(mesh, meshes.wavenumber_for(mesh, 5))
    figure = Figure(figsize=(9, 4.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    draw_leaves(left, arranged)
    draw_blocks(right, arranged.layout)
    figure.savefig(tools.ROOT / "docs" / "algorithm.png", dpi=90)
