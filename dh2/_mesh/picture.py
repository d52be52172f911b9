"""A picture of a mesh's parts."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from dh2._arrays import Array, lengths_of
from dh2._element.flat.geometry import scaled_normals
from dh2._mesh import refinement
from dh2._mesh.mesh import Mesh
from dh2._mesh.nodes import tiling_to_draw

_NAMED = 18  # parts, in the legend
_GREY = (0.8, 0.8, 0.8)
_OUTLINED_UP_TO = 20_000  # triangles
_VIEWS = {"from +x, +y, +z": (1, 0.8, 0.7), "from −x, −y, −z": (-1, -0.8, -0.7)}


def _colours(mesh: Mesh) -> tuple[Array, list[Patch]]:
    """Where parts overlap, the smaller shows."""
    palette = np.delete(colormaps["tab20"](np.arange(20))[:, :3], [14, 15], axis=0)  # without its greys
    palette = np.concatenate([palette[::2], palette[1::2]])  # the strong ones first
    names = list(mesh.parts)
    colours = np.tile(_GREY, (len(mesh.elements), 1))
    for number in np.argsort(-np.diff(mesh.parts.starts), kind="stable").tolist():
        colours[mesh.parts[names[number]]] = palette[number % _NAMED]
    legend = [Patch(color=tuple(colour), label=name[:40]) for name, colour in zip(names, palette, strict=False)]
    if (colours == _GREY).all(axis=1).any():
        legend.append(Patch(color=_GREY, label="(in no part)"))
    return colours, legend


def _draw_surface(axes: Axes, mesh: Mesh, colours: Array, towards: Array) -> None:
    """Far triangles are painted first, which needs them small."""
    right = np.cross([0, 0, 1], towards)
    frame = np.array([right, np.cross(towards, right), towards])
    frame /= lengths_of(frame)[:, None]
    tiled = tiling_to_draw(mesh.vertices, mesh.elements, mesh.nodes)
    points, triangles, tile = refinement.refined(
        tiled.vertices, tiled.elements, np.ptp(mesh.vertices, axis=0).max() / 12
    )
    parents = tiled.parents[tile]
    corners = (points @ frame.T)[triangles]
    normals = scaled_normals(corners)
    order = np.argsort(corners[:, :, 2].sum(axis=1))
    shaded = colours[parents] * (0.5 + 0.5 * np.abs(normals @ [0.3, 0.4, 0.86]) / lengths_of(normals))[:, None]
    outlined = len(triangles) == len(mesh.elements) <= _OUTLINED_UP_TO
    edges = (0.7 if outlined else 1) * shaded[order]
    axes.add_collection(
        PolyCollection(
            corners[order, :, :2], facecolors=shaded[order], edgecolors=edges, linewidths=0.3, rasterized=True
        )
    )
    axes.set_axis_off()


def draw_parts(path: Path, mesh: Mesh, title: str) -> None:
    colours, legend = _colours(mesh)
    figure = Figure(figsize=(11, 5), layout="constrained")
    figure.suptitle(title, parse_math=False)
    if mesh.dimension == 2:
        points, segments, parents = tiling_to_draw(mesh.vertices, mesh.elements, mesh.nodes)
        figure.add_subplot().add_collection(
            LineCollection(list(points[segments]), colors=colours[parents], linewidths=3)
        )
    else:
        for number, (name, towards) in enumerate(_VIEWS.items(), 1):
            _draw_surface(figure.add_subplot(1, 2, number, title=name), mesh, colours, np.array(towards))
    for axes in figure.axes:
        axes.set_aspect("equal")
        axes.autoscale()
    texts = figure.legend(legend, ["x"] * len(legend), loc="outside right center").get_texts()
    for text, patch in zip(texts, legend, strict=True):  # so that names with $ or a leading _ stay as they are
        text.set(text=patch.get_label(), parse_math=False)
    figure.savefig(path, dpi=110)
