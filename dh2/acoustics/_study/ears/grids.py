"""Files of the points round a head: CSV, SOFA, or Mesh2HRTF's. They are in the head's frame, in metres."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from dh2._arrays import Array
from dh2._errors import InputError
from dh2._mesh.formats.source import name_of, plain_text
from dh2.acoustics._study.ears import sofa
from dh2.acoustics._study.ears.table import cartesian

_DISTANCE = 1.2
_COLUMNS = {
    "x": "x",
    "y": "y",
    "z": "z",
    "az": "azimuth",
    "el": "elevation",
    "di": "distance",
    "r": "distance",
    "ra": "distance",
}


def with_grid_read(case: dict[str, Any], beside: Path) -> dict[str, Any]:
    """The case, with the points of its grid in place of that one's file."""
    hrtf = case.get("hrtf")
    if not isinstance(hrtf, dict) or not isinstance(hrtf.get("grid"), str):
        return case
    try:
        return case | {"hrtf": hrtf | {"grid": read_grid(beside / hrtf["grid"]).tolist()}}
    except InputError as error:
        raise InputError(f"`hrtf.grid` cannot be read. {error}") from None


def read_grid(path: Path) -> Array:
    if path.is_dir():
        path = path / "Nodes.txt"
    if path.suffix.lower() == ".sofa":
        return sofa.grid_of(path)
    if not path.is_file():
        raise InputError(f"There is no file {str(path)!r:.200}.")
    lines = [name_of(line).strip() for line in plain_text(path.read_bytes()).split(b"\n")]
    rows = {number: _cells(line) for number, line in enumerate(lines, 1) if line.strip(",; \t") and line[0] != "#"}
    if not rows:
        raise InputError(f"{path.name} has no points.")

    first = rows[min(rows)]
    if len(first) == 1 and first[0].isdigit():  # Mesh2HRTF's count, before numbered points
        del rows[min(rows)]
        if len(rows) != int(first[0]):
            raise InputError(
                f"{path.name} counts {first[0]} points but has {len(rows)}, so it is truncated or damaged."
            )
        return _numbers(path, rows, [1, 2, 3], 4)
    if re.match(r"[-+.\d]", first[0]):
        return _numbers(path, rows, [0, 1, 2], 3)
    del rows[min(rows)]
    return _by_their_names(path, rows, first)


def _cells(line: str) -> list[str]:
    """Where semicolons or tabs part them, a comma is a decimal one."""
    if ";" in line or "\t" in line:
        return [cell.strip(' "').replace(",", ".") for cell in re.split(r"[;\t]", line.rstrip(";"))]
    separator = "," if "," in line else None
    return [cell.strip(' "') for cell in line.rstrip(",").split(separator)]


def _by_their_names(path: Path, rows: dict[int, list[str]], header: list[str]) -> Array:
    words = [re.split(r"[\W_]+", cell.lower()) for cell in header]
    place = {_COLUMNS.get(each[0][:2]): at for at, each in reversed(list(enumerate(words)))}
    if any({"mm", "cm", "rad", "radians"} & set(each) for each in words):
        raise InputError(f"{path.name} must be in metres and degrees, but its header says otherwise.")
    if place.keys() >= {"x", "y", "z"}:
        return _numbers(path, rows, [place[each] for each in "xyz"], len(header))
    if not place.keys() >= {"azimuth", "elevation"}:
        raise InputError(f"{path.name} needs the columns x, y and z; or azimuth, elevation and perhaps distance.")
    columns = [place[each] for each in ("azimuth", "elevation", "distance") if each in place]
    table = _numbers(path, rows, columns, len(header))
    if np.abs(table[:, 1]).max() > 90:
        raise InputError(f"{path.name} has elevations beyond ±90°. They count from the horizontal plane.")
    return cartesian(table if "distance" in place else np.column_stack([table, np.full(len(table), _DISTANCE)]))


def _numbers(path: Path, rows: dict[int, list[str]], columns: list[int], width: int) -> Array:
    if not rows:
        raise InputError(f"{path.name} has no points.")
    table = np.full((len(rows), len(columns)), np.nan)
    for at, (line, cells) in enumerate(rows.items()):
        try:
            table[at] = [float(cells[each]) for each in columns] if len(cells) == width else np.nan
        except ValueError:
            table[at] = np.nan
        if not np.isfinite(table[at]).all():
            raise InputError(f"Line {line} of {path.name} must have {width} numbers, but is {' '.join(cells)!r:.60}.")
    return table
