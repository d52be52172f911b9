"""A study's case as it is posted: checked against the limits, and then as `dh2 solve` checks it."""

from typing import Any

import numpy as np

from dh2 import Mesh
from dh2._hosting import Description, Study, Surface, edge_lengths, measures, mesh_of, parsed
from dh2_server import settings
from dh2_server.meshes import Meshes
from dh2_server.problems import ProblemError


def _check(count: float, most: int, what: str) -> None:
    if count > most:
        raise ProblemError(413, f"The study has {count:.0f} {what}, and the limit is {most}. Divide it into several.")


def _check_counts(d: Description) -> int:
    """Returns the frequencies times the sources."""
    frequencies = len(d.listed_frequencies())
    sources = len(d.sources) + len(d.drivers) + (len(d.incidence.angles.listed()) if d.incidence else 0)
    points = len(d.microphones) + (len(d.polar.angles.listed()) if d.polar else 0)
    if d.hrtf:
        points += (len(d.hrtf.grid) if d.hrtf.grid else int(360 * 181 / d.hrtf.step**2)) * np.size(d.hrtf.distance)
    points += 2 * len(d.polars.angles) if d.polars else 0
    points += int(360 * 181 / d.balloon.step**2) if d.balloon else 0
    _check(frequencies, settings.MOST_FREQUENCIES, "frequencies")
    _check(sources, settings.MOST_SOURCES, "sources")
    _check(points, settings.MOST_STUDY_POINTS, "microphones and directions")
    _check(frequencies * max(sources, 1) * points, settings.MOST_READINGS, "readings (frequencies × sources × points)")
    return frequencies * max(sources, 1)


def _check_refinement(mesh: Mesh, max_edge: float) -> None:
    corners = mesh.vertices[mesh.elements]
    cells = measures(corners) / max_edge ** (mesh.dimension - 1) * (1 if mesh.dimension == 2 else 2.3)
    least = np.maximum(cells, edge_lengths(corners).max(axis=1) / max_edge).sum()
    _check(least, settings.MOST_ELEMENTS, "elements or more with this max_edge")


def checked(case: dict[str, Any], meshes: Meshes, device: str) -> tuple[Mesh, int]:
    """Its mesh, and the number of its frequencies."""

    def fetch(given: Surface) -> Mesh:
        if given.id is None:
            raise ProblemError(422, "The server reads no file. Upload it to /v1/meshes, and give its id as the mesh's.")
        mesh = meshes.read(given.id)
        if given.scale != 1:
            cells = {"triangles" if mesh.dimension == 3 else "segments": mesh.elements}
            mesh = Mesh(
                mesh.vertices * given.scale, **cells, tags=mesh.tags, parts=mesh.parts, nodes=mesh.nodes * given.scale
            )
        _check_refinement(mesh, given.max_edge or np.inf)
        return mesh

    description = parsed(case)
    solves = _check_counts(description)
    mesh = mesh_of(description, fetch)
    _check(len(mesh.elements), settings.MOST_ELEMENTS, "elements")
    if description.surface:
        _check(
            solves * len(mesh.vertices) * max(mesh.order, description.order or 1) ** (mesh.dimension - 1),
            settings.MOST_SURFACE_VALUES,
            "values on the surface",
        )
    return mesh, len(Study(description, mesh, device).frequencies)
