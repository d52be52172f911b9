"""The field in a slice, beside the far-field pattern."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from dh2._arrays import Array
from dh2._mesh.nodes import tiling_to_draw
from dh2.acoustics._scattering.view import View

_RANGE_DB = 45


def _outline(seen: View) -> Array:
    """(segments, 2, 2): where the plane cuts the mesh, in the plane's coordinates."""
    points, cells, _ = tiling_to_draw(seen.mesh.vertices, seen.mesh.elements, seen.mesh.nodes)
    corners = (points - seen.centre)[cells]
    if seen.mesh.dimension == 3:
        height = corners @ np.cross(*seen.axes) + 1e-9 * seen.reach
        ahead = np.roll(corners, -1, axis=1)
        next_height = np.roll(height, -1, axis=1)
        cut = (height > 0) != (next_height > 0)
        share = (height[cut] / (height[cut] - next_height[cut]))[:, None]
        corners = (corners[cut] + share * (ahead[cut] - corners[cut])).reshape(-1, 2, 3)
    return np.asarray(corners @ seen.axes.T)


def _axis_name(vector: Array) -> str:
    return "(" + ", ".join(f"{value + 0:.2g}" for value in vector.round(6)) + ")"


def draw(path: Path, seen: View, title: str, exact: Array | None = None) -> None:
    figure = Figure(figsize=(11.5, 5.2), layout="constrained")
    figure.suptitle(title, parse_math=False)
    _draw_field(figure, seen)
    _draw_pattern(figure, seen, exact)
    figure.savefig(path, dpi=100)


def _draw_field(figure: Figure, seen: View) -> None:
    plane = figure.add_subplot(1, 2, 1)
    reach = seen.reach
    image = plane.imshow(
        seen.field.real, origin="lower", extent=(-reach, reach, -reach, reach), cmap="RdBu_r", vmin=-2, vmax=2
    )
    plane.add_collection(LineCollection(list(_outline(seen)), colors="black", linewidths=1))
    plane.set(
        title="Total field, real part",
        xlabel=f"along the wave, {_axis_name(seen.axes[0])}",
        ylabel=f"along {_axis_name(seen.axes[1])}",
    )
    figure.colorbar(image, shrink=0.85)


def _draw_pattern(figure: Figure, seen: View, exact: Array | None) -> None:
    polar: Any = figure.add_subplot(1, 2, 2, projection="polar")
    top = 5 * np.ceil(4 * np.log10(np.abs(seen.pattern).max() + 1e-300))
    for pattern, style, label in ((seen.pattern, "-", "computed"), (exact, "k:", "Mie series")):
        if pattern is not None:
            level = np.maximum(20 * np.log10(np.abs(pattern) + 1e-300), top - _RANGE_DB)
            polar.plot(np.append(seen.angles, 2 * np.pi), np.append(level, level[0]), style, label=label)
    polar.set(title="Scattered far field, dB", ylim=(top - _RANGE_DB, top), yticks=top - np.arange(0, _RANGE_DB, 10))
    if exact is not None:
        polar.legend(loc="lower left", bbox_to_anchor=(-0.12, -0.08))
