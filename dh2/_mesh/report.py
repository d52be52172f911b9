"""What a mesh is like, and what was done to it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dh2._arrays import Array, distinct, unique_rows
from dh2._element.flat.geometry import edge_lengths
from dh2._mesh.intersections import intersections
from dh2._mesh.nodes import tiling
from dh2._mesh.topology import Facets, components, facets_of

_MOST_TAGS = 1000
_BRANCHING = "edges are non-manifold"
_CUTTING = "pairs of elements intersect"


@dataclass(frozen=True)
class History:
    """What the mesh itself does not show."""

    changes: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    units: str | None = None  # as the file states them

    @staticmethod
    def of(report: dict[str, Any], **changes: int) -> "History":
        return History(report["changes"] | changes, notes_of_reading(report), report.get("units"))


def notes_of_reading(report: dict[str, Any]) -> list[str]:
    """Its warnings, but for those about how the elements meet."""
    return [note for note in report["warnings"] if _BRANCHING not in note and _CUTTING not in note]


def intersecting_elements(vertices: Array, elements: Array, nodes: Array | None, facets: Facets) -> tuple[Array, bool]:
    """The pairs, and whether those are all. Curved elements are judged by the flat tiles between their nodes."""
    if nodes is None or nodes.shape[1] == elements.shape[1]:
        return intersections(vertices, elements, facets)
    tiled = tiling(vertices, elements, nodes)
    pairs, whole = intersections(tiled.vertices, tiled.elements, facets_of(tiled.elements))
    return unique_rows(tiled.parents[pairs])[0], whole


def report_of(
    vertices: Array, elements: Array, nodes: Array | None, facets: Facets, tags: Array, history: History
) -> dict[str, Any]:
    """`nodes` are those of curved elements."""
    lengths = edge_lengths(vertices[elements])
    pairs, whole = intersecting_elements(vertices, elements, nodes, facets)
    links = facets.vertices if elements.shape[1] == 3 else elements
    branching = int((facets.uses > 2).sum())

    notes = list(history.notes)
    if branching:
        notes.append(f"{branching} {_BRANCHING}: normals cannot be consistent across them.")
    if len(pairs):
        place = ", ".join(f"{value:.4g}" for value in vertices[elements[pairs[0, 0]]].mean(axis=0))
        notes.append(
            f"{'' if whole else 'At least '}{len(pairs)} {_CUTTING}, first {pairs[0, 0]} and {pairs[0, 1]} "
            f"near ({place}). Bodies that cut through each other give wrong solutions: unite them first."
        )
    elif not whole:
        notes.append(f"The elements lie so densely that it is not known whether any {_CUTTING}.")

    return {
        "bodies": int(components(len(vertices), links).max()) + 1,
        "closed": not facets.balance.any(),
        "open_edges": int((facets.uses == 1).sum()),
        "non_manifold_edges": branching,
        "intersections": len(pairs),
        "edge_length": {"min": float(lengths.min()), "median": float(np.median(lengths)), "max": float(lengths.max())},
        "bounding_box": [vertices.min(axis=0).tolist(), vertices.max(axis=0).tolist()],
        "units": history.units,
        "tags": distinct(tags)[:_MOST_TAGS].tolist(),
        "changes": history.changes,
        "warnings": notes,
    }
