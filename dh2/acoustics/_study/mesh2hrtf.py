"""A Mesh2HRTF project's folder as a case. What its solver would obey is in NumCalc/source_k/NC.inp.

Its frame has x to the front, y to the left and z up, and its origin is between the ears. Its time factor and the sign
of its velocity are dh2's, and its impedances and admittances are over the medium's.
"""

import json
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dh2._errors import InputError
from dh2._mesh.formats.source import name_of, plain_text
from dh2._mesh.mesh import Mesh
from dh2._mesh.parts import Parts
from dh2._mesh.reading import read_mesh
from dh2.acoustics._study.ears.grids import read_grid
from dh2.acoustics._study.nc_input import Boundary, NcInput, read_input

_BLOCKED = 1e-6  # of the medium's impedance: a wall with less is soft


class Project(NamedTuple):
    case: dict[str, Any]  # but for its mesh
    mesh: Mesh
    notes: list[str]  # on what is not honoured


def read_project(folder: Path) -> Project:
    paths = sorted(folder.glob("NumCalc/source_*/NC.inp"), key=lambda path: (len(path.parent.name), path.parent.name))
    if not paths:
        raise InputError(f"{folder} is a folder, but no Mesh2HRTF project: it has no NumCalc/source_1/NC.inp.")
    inputs = [read_input(path) for path in paths]
    first = inputs[0]
    for path, other in zip(paths, inputs, strict=True):
        if (other.frequencies, other.medium, other.walls, other.nodes) != (
            first.frequencies,
            first.medium,
            first.walls,
            first.nodes,
        ):
            raise InputError(f"{path} has other frequencies, materials or meshes than {paths[0]}. Solve them apart.")

    notes = list(dict.fromkeys(note for each in inputs for note in each.notes))
    ranges = {f"material {number}": [wall] for number, wall in enumerate(first.walls, 1)}
    sound_speed, density = first.medium
    case: dict[str, Any] = {
        "frequencies": first.frequencies,
        "medium": {"sound_speed": sound_speed, "density": density},
        "parts": {name: _condition(wall, sound_speed * density) for name, [wall] in ranges.items()},
    }
    grid = [point for path in first.nodes[1:] for point in read_grid(path).tolist()]
    if not grid:
        raise InputError(f"{paths[0]} lists no evaluation grid under NODES, so there is nothing to compute.")

    has_only_ears = all(each.ear and not each.sources for each in inputs)
    if has_only_ears:
        ranges |= {f"ear {number}": each.ear for number, each in enumerate(inputs, 1)}
    elif any(each.ear for each in inputs):
        if len(inputs) > 1:
            raise InputError(f"{folder} has moving elements in one source and a wave in another. Solve them apart.")
        moving = {f"moving {number}": [each] for number, each in enumerate(first.ear, 1)}
        ranges |= moving
        case["parts"] |= {name: _condition(each, 0) for name, [each] in moving.items()}
    mesh = _mesh_with_parts(first, ranges)
    case["parts"] = {name: condition for name, condition in case["parts"].items() if name in mesh.parts}

    if has_only_ears:
        case["hrtf"] = {**_ears(mesh, len(inputs)), "centre": [0, 0, 0], "grid": grid}
        notes += _with_impulse_responses(case, _parameters(folder))
    else:
        case["sources"] = {
            f"source {number}": each
            for number, each in enumerate((source for own in inputs for source in own.sources), 1)
        }
        case["microphones"] = {str(number): point for number, point in enumerate(grid)}
        if any(len(each.sources) > 1 for each in inputs):
            notes.append("NumCalc sounds the sources of one NC.inp together. Here each is a case of its own: add them.")
    return Project(case, mesh, notes)


def _condition(wall: Boundary, impedance: float) -> Any:
    values = np.array(wall.values)
    if wall.kind == "IMPE" and np.abs(values).max() < _BLOCKED:
        return "soft"
    if not values.any():
        return "soft" if wall.kind == "PRES" else "hard"
    key, factor = {
        "VELO": ("velocity", 1),
        "PRES": ("pressure", 1),
        "ADMI": ("admittance", 1 / (impedance or 1)),
        "IMPE": ("impedance", impedance),
    }[wall.kind]
    pairs = [[each.real, each.imag] for each in (factor * values).tolist()]
    return {key: {"frequencies": list(wall.frequencies), "values": pairs}}


def _mesh_with_parts(given: NcInput, ranges: dict[str, list[Boundary]]) -> Mesh:
    """Elements are known by their numbers. So those go into the column of their groups, which repairs keep."""
    rows = [name_of(line).split() for line in plain_text(_content_of(given.elements)).split(b"\n")]
    rows = [row for row in rows if row and not row[0].startswith("#")]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "Nodes.txt").write_bytes(_content_of(given.nodes[0]))
        lines = [" ".join(row if len(row) == 1 else [*row[:-1], row[0]]) for row in rows]
        Path(folder, "Elements.txt").write_text("\n".join(lines) + "\n", "utf-8")
        try:
            mesh = read_mesh(folder)
        except InputError as error:
            raise InputError(str(error).replace(folder, str(given.elements.parent))) from None

    parts = []
    for name, own in ranges.items():
        is_within = np.any([(mesh.tags >= each.first) & (mesh.tags <= each.last) for each in own], axis=0)
        if not is_within.any():
            raise InputError(
                f"NC.inp names the elements {own[0].first} to {own[0].last}, which the mesh does not have."
            )
        parts.append((name, np.flatnonzero(is_within)))
    return mesh._with_parts(0 * mesh.tags, Parts.of(parts), mesh.report)


def _content_of(path: Path) -> bytes:
    if not path.is_file():
        raise InputError(f"NC.inp names the file {path}, which is not there.")
    return path.read_bytes()


def _ears(mesh: Mesh, count: int) -> dict[str, str]:
    """Each one's part, by its side."""
    names = [f"ear {number + 1}" for number in range(count)]
    ears = {"left" if mesh.nodes[mesh.parts[name], :, 1].mean() > 0 else "right": name for name in names}
    if len(ears) < count:
        raise InputError(f"The project has {count} ears, and more than one on the same side of the plane y = 0.")
    return ears


def _parameters(folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(plain_text((folder / "parameters.json").read_bytes())))
    except FileNotFoundError:
        return {}
    except (ValueError, TypeError):
        raise InputError(f"{folder / 'parameters.json'} is not a JSON object.") from None


def _with_impulse_responses(case: dict[str, Any], parameters: dict[str, Any]) -> list[str]:
    """Ask for them if the frequencies allow it, unless the project does not. Returns the notes."""
    notes = []
    if parameters.get("reference") is False:
        notes.append("`reference` is false in parameters.json, but the responses are always over the free field's.")
    frequencies = np.array(case["frequencies"])
    is_even = len(frequencies) > 1 and np.allclose(
        frequencies, frequencies[0] * np.arange(1, len(frequencies) + 1), rtol=1e-5
    )
    is_long_enough = frequencies[0] * 0.6 < case["medium"]["sound_speed"]
    if is_even and is_long_enough and parameters.get("computeHRIRs") is not False:
        case["hrtf"] |= {"sample_rate": 2 * case.pop("frequencies")[-1], "taps": 2 * len(frequencies)}
    elif parameters.get("computeHRIRs"):
        notes.append("No impulse responses are written: those need all multiples of one small step as the frequencies.")
    return notes
