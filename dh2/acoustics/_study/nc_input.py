"""NC.inp, the input of Mesh2HRTF's solver NumCalc: some lines of numbers in a fixed order, and then named sections."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dh2._errors import InputError
from dh2._mesh.formats.source import name_of, plain_text

_SECTIONS = (
    "NODES",
    "ELEMENTS",
    "SYMMETRY",
    "BOUNDARY",
    "PLANE WAVES",
    "POINT SOURCES",
    "CURVES",
    "POST PROCESS",
    "END",
)
_KINDS = ("VELO", "PRES", "ADMI", "IMPE")

Line = list[str]
Curves = dict[int, tuple[list[float], list[float]]]  # by number: frequencies and factors


class Boundary(NamedTuple):
    first: int  # element, by its number
    last: int
    kind: str
    frequencies: tuple[float, ...]  # none if it is constant
    values: tuple[complex, ...]


class NcInput(NamedTuple):
    frequencies: list[float]
    medium: tuple[float, float]  # the sound speed and the density
    nodes: list[Path]  # the mesh's file, and then the grids'
    elements: Path
    walls: list[Boundary]  # that do not move
    ear: list[Boundary]  # that do
    sources: list[dict[str, Any]]  # as a case has them
    notes: list[str]


def read_input(path: Path) -> NcInput:
    try:
        return _parsed(path)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, IndexError, KeyError) as error:
        raise InputError(
            f"{path} is not as NumCalc reads it: a line is missing, or is not understood ({error})."
        ) from None


def _parsed(path: Path) -> NcInput:
    sections = _sections_of(path)
    frequencies, main = _frequencies_of(sections[""])
    if sections.get("SYMMETRY"):
        raise InputError(
            "it has planes of SYMMETRY, which are not read. Give the whole head, or a case with `mirrors`."
        )
    if len(main[1]) > 4 and float(main[1][4]):
        raise InputError(
            "its Main Parameters II ask for an interior problem, which is not read. Write a case for that."
        )

    curves = _curves_of(sections.get("CURVES", []))
    notes = []
    if any(min(own) > min(frequencies) or max(own) < max(frequencies) for own, _ in curves.values()):
        notes.append("A material's curve does not cover all frequencies. Beyond its ends it keeps their values.")
    lines = [line for line in sections.get("BOUNDARY", []) if line != ["RETU"]]
    boundaries = [each for line in lines for each in _boundaries_of(line, curves, frequencies)]
    ear = [each for each in boundaries if each.kind == "VELO" and any(each.values)]
    walls = [each for each in boundaries if each.kind != "VELO"]
    sources = [_source_of(line, "direction") for line in sections.get("PLANE WAVES", [])]
    sources += [_source_of(line, "position") for line in sections.get("POINT SOURCES", [])]
    if not ear and not sources and not any(each.kind == "PRES" and any(each.values) for each in walls):
        raise InputError("it has no source: no element with a velocity, no plane wave and no point source.")

    nodes, elements = (
        [(path.parent / " ".join(line).replace("\\", "/")).resolve() for line in sections[name]]
        for name in ("NODES", "ELEMENTS")
    )
    return NcInput(frequencies, (float(main[3][0]), float(main[3][1])), nodes, elements[0], walls, ear, sources, notes)


def _sections_of(path: Path) -> dict[str, list[Line]]:
    """The lines before the first have the name ""."""
    sections: dict[str, list[Line]] = {"": []}
    name = ""
    for line in plain_text(path.read_bytes()).split(b"\n"):
        words = name_of(line).split()
        if " ".join(words) in _SECTIONS:
            name = " ".join(words)
            sections[name] = []
        elif words and not words[0].startswith("#"):
            sections[name].append(words)
    if "END" not in sections:
        raise InputError("it has no END, so it may be truncated.")
    return sections


def _frequencies_of(lines: list[Line]) -> tuple[list[float], list[Line]]:
    """And the four lines of main parameters. The frequency is a curve over a time, which goes in steps."""
    lines = lines[next(at for at, line in enumerate(lines) if len(line) > 3 and all(word.isdigit() for word in line)) :]
    count = int(lines[1][1])
    step, start = float(lines[1][2]), float(lines[1][3])
    points = int(lines[2][1])
    times, hertz = np.array([line[:2] for line in lines[3 : 3 + points]], float).T
    frequencies = np.interp(start + step * np.arange(1, count + 1), times, hertz)
    return sorted({float(f"{each:.10g}") for each in frequencies}), lines[3 + points :]


def _curves_of(lines: list[Line]) -> Curves:
    curves = {}
    at = 1
    while at < len(lines):
        number, count = map(int, lines[at][:2])
        frequencies, factors = np.array([line[:2] for line in lines[at + 1 : at + 1 + count]], float).T
        curves[number] = frequencies.tolist(), factors.tolist()
        at += 1 + count
    return curves


def _boundaries_of(line: Line, curves: Curves, frequencies: list[float]) -> list[Boundary]:
    """ELEM first TO last, and for each kind: its real part, that one's curve, its imaginary part, and that one's."""
    if line[0] != "ELEM" or line[2] != "TO" or len(line) % 5 != 4 or not set(line[4::5]) <= set(_KINDS):
        raise InputError(
            f"its boundary condition {' '.join(line)!r:.80} is not read. Those of {', '.join(_KINDS)} are."
        )
    boundaries = []
    for at in range(4, len(line), 5):
        kind, real, of_real, imaginary, of_imaginary = line[at : at + 5]
        parts = [
            np.interp(frequencies, *curves[int(each)]) if int(each) > 0 else np.ones(1)
            for each in (of_real, of_imaginary)
        ]
        values = float(real) * parts[0] + 1j * float(imaginary) * parts[1]
        own = tuple(frequencies) if len(values) > 1 else ()
        boundaries.append(Boundary(int(line[1]), int(line[3]), kind, own, tuple(values.tolist())))
    return boundaries


def _source_of(line: Line, key: str) -> dict[str, Any]:
    x, y, z, real, of_real, imaginary, of_imaginary = map(float, line[1:8])
    if max(of_real, of_imaginary) > 0:
        raise InputError("a source's strength follows a curve, which is not read. Give it a constant one.")
    return {key: [x, y, z], "amplitude": [real, imaginary]}
