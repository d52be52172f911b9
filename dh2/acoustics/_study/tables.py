"""Text files. Their phases are those of the time factor exp(+iωt), as audio tools have them: a delay is negative."""

import contextlib
import csv
import io
import itertools
import re
import secrets
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from dh2._arrays import Array
from dh2._storage.container import PARTIAL
from dh2.acoustics._results.result import level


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


def levels_and_phases(pressures: Array, reference: float) -> Array:
    """On a last axis, in decibels and degrees."""
    return np.stack([level(pressures, reference), -np.angle(pressures, deg=True) + 0], axis=-1)


def of_numbers(frequencies: Array, cases: list[str], column: str, values: Array) -> str:
    """The CSV table of (frequencies, cases) real numbers."""
    labels = itertools.product(frequencies.tolist(), cases)
    rows = ([*label, value] for label, value in zip(labels, values.ravel().tolist(), strict=True))
    return _csv(["frequency_hz", "source", column], rows)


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
