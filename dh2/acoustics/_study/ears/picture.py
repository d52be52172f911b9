"""The ears on the head, from three sides."""

from typing import Any

import numpy as np

from dh2._arrays import unit
from dh2._element.flat.geometry import scaled_normals
from dh2._mesh.mesh import Mesh
from dh2.acoustics._study import plots
from dh2.acoustics._study.ears.head import Head

# Each view's rows point to the right of the picture, to its top, and to the viewer; in the head's frame.
_VIEWS = {
    "From the left": ([[-1, 0, 0], [0, 0, 1], [0, 1, 0]], "← front"),
    "From the front": ([[0, 1, 0], [0, 0, 1], [1, 0, 0]], "its left →"),
    "From the right": ([[1, 0, 0], [0, 0, 1], [0, -1, 0]], "front →"),
}
_COLOURS = {"left": "tab:blue", "right": "tab:red"}
_LIGHT = unit(np.array([-0.3, 0.5, 0.8]))
_EDGES_BELOW = 30_000  # elements


def ears_on(head: Head, mesh: Mesh) -> Any:
    from matplotlib.collections import PolyCollection

    figure = plots.new_figure(11)
    corners = 1000 * head.in_its_frame(mesh.vertices)[mesh.elements]
    for place, (title, (view, label)) in enumerate(_VIEWS.items(), 1):
        axes = figure.add_subplot(1, 3, place, title=title, aspect="equal", xlabel=f"mm, {label}")
        seen = corners @ np.transpose(view)
        seen = seen[np.argsort(seen[:, :, 2].mean(axis=1))]
        shades = np.outer(0.4 + 0.55 * np.abs(unit(scaled_normals(seen)) @ _LIGHT), [1, 0.95, 0.88])
        edges = 0.8 * shades if len(seen) < _EDGES_BELOW else shades
        axes.add_collection(PolyCollection(list(seen[:, :, :2]), facecolors=shades, edgecolors=edges, linewidths=0.2))
        for side, ear in head.ears.items():
            x, y, depth = 1000 * head.in_its_frame(ear.place) @ np.transpose(view)
            if depth > -max(abs(x), abs(y)):
                axes.plot(x, y, "o", color=_COLOURS[side], markeredgecolor="white")
                axes.annotate(side, (x, y), (0, 8), textcoords="offset points", color=_COLOURS[side], ha="center")
        axes.autoscale_view()
    return figure
