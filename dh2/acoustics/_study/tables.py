"""Text files. Their phases are those of the time factor exp(+iωt), as audio tools have them: a delay is negative."""

import contextlib
import csv
import io
import itertools
import re
import secrets
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dh2._arrays import Array
from dh2._storage.container import PARTIAL
from dh2.acoustics._results.result import level

_LOWEST_LEVEL = -300  # dB, in FRD files


@contextlib.contextmanager
def replacing(path: Path, suffix: str = "") -> Iterator[Path]:
    """A file to write, which takes the path's place once it is whole."""
    partial = path.with_name(f".{secrets.token_hex(8)}{PARTIAL}{suffix}")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _cell(value: Any) -> str:
    """A name that a spreadsheet would run as a formula gets an apostrophe."""
    if not isinstance(value, str):
        return f"{value:.8g}"
    return "'" + value if re.match(r"\s*[=+\-@]|[\t\r\n]", value) else value


def _csv(header: list[str], rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows([header, *([_cell(each) for each in row] for row in rows)])
    return text.getvalue()


def write(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, "utf-8", newline="")


def phases(values: Array) -> Array:
    """In degrees."""
    return np.asarray(-np.angle(values, deg=True) + 0)


def of_response(frequencies: Array, sizes: Array, degrees: Array) -> str:
    """The lines of an FRD file, whose sizes are levels, or of a ZMA file."""
    rows = zip(frequencies.tolist(), np.maximum(sizes, _LOWEST_LEVEL).tolist(), degrees.tolist(), strict=True)
    return "".join(f"{frequency:.8g}\t{size:.3f}\t{phase:.2f}\n" for frequency, size, phase in rows)


def of_columns(frequencies: Array, labels: Mapping[str, Sequence[Any]], columns: dict[str, Array]) -> str:
    """The CSV table of real arrays, which have an axis for the frequencies and one for each of the labels."""
    named = itertools.product(frequencies.tolist(), *labels.values())
    values = np.column_stack([each.ravel() for each in columns.values()]).tolist()
    return _csv(["frequency_hz", *labels, *columns], ([*label, *own] for label, own in zip(named, values, strict=True)))


def levels_and_phases(pressures: Array, reference: float) -> Array:
    """On a last axis, in decibels and degrees."""
    return np.stack([level(pressures, reference), phases(pressures)], axis=-1)


def of_numbers(frequencies: Array, cases: list[str], column: str, values: Array) -> str:
    """The CSV table of (frequencies, cases) real numbers."""
    return of_columns(frequencies, {"source": cases}, {column: values})


def of_pressures(frequencies: Array, cases: list[str], column: str, places: Iterable[Any], polar_form: Array) -> str:
    """The CSV table of (frequencies, places, cases, 2) levels and phases. `column` names the places."""
    labels = itertools.product(frequencies.tolist(), places, cases)
    values = polar_form.reshape(-1, 2).tolist()
    rows = ([frequency, case, place, *own] for (frequency, place, case), own in zip(labels, values, strict=True))
    return _csv(["frequency_hz", "source", column, "level_db", "phase_degrees"], rows)


def file_names(labels: list[str]) -> list[str]:
    """Safe on any system, and distinct where case does not count."""
    names = []
    taken = set()
    for label in labels:
        stem = re.sub(r"[^\w-]+", "_", label).strip("_")[:60]
        candidates = itertools.chain([stem], (f"{stem}_{number}" for number in itertools.count(2)))
        names.append(next(name for name in candidates if name.casefold() not in taken))
        taken.add(names[-1].casefold())
    return names
