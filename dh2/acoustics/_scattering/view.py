"""A solved problem's fields in one plane, and the files that hold them."""

import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dh2._arrays import Array, in_3d
from dh2._mesh.mesh import Mesh
from dh2._mesh.writing import write_vtu
from dh2.acoustics._model.locating import locate
from dh2.acoustics._results.result import Result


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


def _axes_of(along: Array, extent: Array) -> Array:
    """In 3D, the second is nearest the coordinate axis on which the obstacle, as the wave sees it, is widest."""
    if len(along) == 2:
        across = np.array([-along[1], along[0]])
    else:
        across = np.eye(3)[np.argmax((1 - along**2) * (extent + 1e-6 * extent.max()))]
        across = across - (across @ along) * along
    return np.stack([along, across / np.linalg.norm(across)])


def view(result: Result, pixels: int) -> View:
    """Of a result for one plane wave."""
    solution = result._solution
    mesh = solution.geometry.mesh
    extent = np.ptp(mesh.vertices, axis=0)
    centre = mesh.vertices.min(axis=0) + extent / 2
    axes = _axes_of(solution.equations.cases[0].places[0], extent)
    reach = 1.25 * extent.max()

    steps = ((np.arange(pixels) + 0.5) / pixels * 2 - 1) * reach
    points = centre + np.stack(np.meshgrid(steps, steps), axis=2).reshape(-1, 2) @ axes
    field = solution.field(locate(solution.geometry, points), total=True)  # inside a body too, where it vanishes

    wavenumber = float(result._wavenumber.real)
    count = 360 * int(max(np.ceil(wavenumber * reach / 25), 2))  # several to a lobe
    pattern = _pattern(result, wavenumber, centre, axes, count)
    return View(mesh, centre, axes, reach, field.reshape(pixels, pixels), _all_round(count), pattern)


def _all_round(count: int) -> Array:
    return 2 * np.pi * np.arange(count) / count


def _pattern(result: Result, wavenumber: float, centre: Array, axes: Array, count: int) -> Array:
    """At `count` equal angles. Seen from the centre, its Fourier series ends, to ten digits, soon after κ·radius."""
    phase = wavenumber * np.linalg.norm(result._geometry.mesh.vertices - centre, axis=1).max()
    order = int(phase + 9 * phase ** (1 / 3)) + 5
    few = _directions(_all_round(2 * order + 1), axes)
    many = _directions(_all_round(count), axes)
    centred = result.far_field(few) * np.exp(1j * wavenumber * few @ centre)
    series = np.insert(np.fft.fft(centred, norm="forward"), order + 1, np.zeros(count - len(few)))
    return np.asarray(np.fft.ifft(series, norm="forward") * np.exp(-1j * wavenumber * many @ centre))


def _parts_of(name: str, values: Array) -> dict[str, Array]:
    return {f"{name}_real": values.real, f"{name}_imag": values.imag, f"{name}_abs": np.abs(values)}


def write_pressure(path: Path, result: Result) -> None:
    """At the nodes."""
    write_vtu(path, result.mesh, _parts_of("pressure", result._on_surface(result.mesh)), {})


def write_normal_derivative(path: Path, result: Result) -> None:
    """On the elements."""
    _, slopes = result._solution.equations.traces(result._solution.x)
    shown = slopes[0, result._geometry.is_shown[: result._geometry.count]]
    write_vtu(path, result.mesh, {}, _parts_of("normal_derivative", shown.mean(axis=1)))


def write_far_field(path: Path, seen: View) -> None:
    size = np.abs(seen.pattern)
    places = np.degrees(seen.angles), in_3d(seen.directions)
    values = seen.pattern.real, seen.pattern.imag, size, 20 * np.log10(size + 1e-300)
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["angle_degrees", "x", "y", "z", "real", "imag", "abs", "db"])
        writer.writerows(np.char.mod("%.9g", np.column_stack([*places, *values])))
