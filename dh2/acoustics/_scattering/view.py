"""A solved problem's fields in one plane, and the files that hold them."""

import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dh2._arrays import Array
from dh2._assembly.elements import in_3d
from dh2._mesh.mesh import Mesh
from dh2._mesh.writing import write_vtu
from dh2.acoustics._result import Result


@dataclass(frozen=True)
class View:
    """The plane through the middle of the obstacle that holds the wave's direction."""

    mesh: Mesh
    centre: Array
    axes: Array  # (2, dimension) along the wave, and across it
    reach: float
    field: Array  # (pixels, pixels) the total field, a row for each step across
    angles: Array
    pattern: Array

    @property
    def directions(self) -> Array:
        return _directions(self.angles, self.axes)


def _directions(angles: Array, axes: Array) -> Array:
    return np.asarray(np.column_stack([np.cos(angles), np.sin(angles)]) @ axes)


def view(result: Result, pixels: int) -> View:
    """Of a result for one plane wave."""
    solution = result._solution
    mesh, along = solution.geometry.mesh, solution.equations.cases[0].places[0]
    vertices, wavenumber = mesh.vertices, float(solution.equations.wavenumbers[0].real)
    extent = np.ptp(vertices, axis=0)
    across = np.eye(len(along))[np.argmax((1 - along**2) * (extent + 1e-6 * extent.max()))]
    across = across - (across @ along) * along if len(along) == 3 else np.array([-along[1], along[0]])
    axes, centre, reach = (
        np.stack([along, across / np.linalg.norm(across)]),
        vertices.min(axis=0) + extent / 2,
        1.25 * extent.max(),
    )
    steps = ((np.arange(pixels) + 0.5) / pixels * 2 - 1) * reach
    points = centre + np.stack(np.meshgrid(steps, steps), axis=2).reshape(-1, 2) @ axes
    field = solution.field(solution.geometry.locate(points), total=True)  # inside a body too, where it vanishes
    count = 360 * int(max(np.ceil(wavenumber * reach / 25), 2))  # several to a lobe
    angles, pattern = 2 * np.pi * np.arange(count) / count, _pattern(result, wavenumber, centre, axes, count)
    return View(mesh, centre, axes, reach, field.reshape(pixels, pixels), angles, pattern)


def _pattern(result: Result, wavenumber: float, centre: Array, axes: Array, count: int) -> Array:
    """At `count` equal angles. Seen from the centre, its Fourier series ends, to ten digits, soon after κ·radius."""
    phase = wavenumber * np.linalg.norm(result._geometry.mesh.vertices - centre, axis=1).max()
    order = int(phase + 9 * phase ** (1 / 3)) + 5
    few, many = (_directions(2 * np.pi * np.arange(n) / n, axes) for n in (2 * order + 1, count))
    centred = result.far_field(few) * np.exp(1j * wavenumber * few @ centre)
    series = np.insert(np.fft.fft(centred, norm="forward"), order + 1, np.zeros(count - len(few)))
    return np.asarray(np.fft.ifft(series, norm="forward") * np.exp(-1j * wavenumber * many @ centre))


def write_surface(path: Path, result: Result, hard: bool) -> None:
    """The pressure at the vertices, or on a soft body its normal derivative on the elements."""
    name, values = "pressure", result.surface_pressure
    if not hard:
        name, values = "normal_derivative", result._solution.equations.traces(result._solution.x)[1][0].mean(axis=1)
    parts = {f"{name}_real": values.real, f"{name}_imag": values.imag, f"{name}_abs": np.abs(values)}
    write_vtu(path, result._geometry.mesh, *((parts, {}) if hard else ({}, parts)))


def write_far_field(path: Path, seen: View) -> None:
    size = np.abs(seen.pattern)
    table = np.column_stack(
        [
            np.degrees(seen.angles),
            in_3d(seen.directions),
            seen.pattern.real,
            seen.pattern.imag,
            size,
            20 * np.log10(size + 1e-300),
        ]
    )
    with path.open("w", newline="") as file:
        csv.writer(file).writerows(
            [["angle_degrees", "x", "y", "z", "real", "imag", "abs", "db"], *np.char.mod("%.9g", table)]
        )
