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
from dh2.acoustics._result import level
from dh2.acoustics._study.study import Reading, Study

_MOST_FRD = 200  # files


@contextlib.contextmanager
def replacing(path: Path, suffix: str = "") -> Iterator[Path]:
    """A file to write, which takes the path's place once it is whole."""
    partial = path.with_name(f".{secrets.token_hex(8)}{PARTIAL}{suffix}")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def surface_file(frequency: float) -> str:
    return f"surface/{frequency:.10g}Hz.vtu"


def _cell(value: Any) -> str:
    """A name that a spreadsheet would run as a formula gets an apostrophe."""
    if not isinstance(value, str):
        return f"{value:.8g}"
    return "'" + value if re.match(r"\s*[=+\-@]|[\t\r\n]", value) else value


def _csv(header: str, rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows([header.split(), *([_cell(each) for each in row] for row in rows)])
    return text.getvalue()


def _polar_form(study: Study, values: Array) -> Array:
    """(…, 2) levels and phases."""
    return np.stack([level(values, study.description.reference), -np.angle(values, deg=True) + 0], axis=-1)


def _rows(study: Study, readings: list[Reading], key: str, labels: Iterable[Any]) -> Iterator[list[Any]]:
    pairs = list(itertools.product(labels, study.cases))
    for facts, arrays in readings:
        for (label, case), form in zip(pairs, _polar_form(study, arrays[key]).reshape(-1, 2).tolist(), strict=True):
            yield [facts["frequency"], case, label, *form]


def _file_names(labels: list[str]) -> list[str]:
    """Safe on any system, and distinct where case does not count."""
    names: dict[str, str] = {}
    for label in labels:
        stem = re.sub(r"[^\w-]+", "_", label).strip("_")[:60]
        name = next(n for k in itertools.count(1) if (n := stem + f"_{k}" * (k > 1)).casefold() not in names)
        names[name.casefold()] = name
    return list(names.values())


def _frd(study: Study, readings: list[Reading]) -> Iterator[tuple[str, str]]:
    pairs = list(itertools.product(study.description.microphones, study.cases))[:_MOST_FRD]
    names = _file_names([f"response {name}" + f" {case}" * (len(study.cases) > 1) for name, case in pairs])
    forms = np.array([_polar_form(study, each.arrays["microphones"]).reshape(-1, 2) for each in readings])
    for name, form in zip(names, forms.swapaxes(0, 1), strict=False):
        lines = zip((each.facts["frequency"] for each in readings), form.tolist(), strict=True)
        yield f"{name}.frd", "".join(f"{frequency:.8g}\t{max(a, -300):.3f}\t{b:.2f}\n" for frequency, (a, b) in lines)


def notes(study: Study) -> list[str]:
    """On what the files leave out."""
    pairs = list(itertools.product(study.description.microphones, study.cases))
    if len(pairs) <= _MOST_FRD:
        return []
    microphone, case = pairs[_MOST_FRD]
    return [
        f"Only {_MOST_FRD} of the {len(pairs)} responses get an FRD file: none from the microphone {microphone!r} and "
        f"the source {case!r} on. microphones.csv has them all."
    ]


def texts(study: Study, readings: list[Reading]) -> Iterator[tuple[str, str]]:
    """Each file's name and content."""
    d, waves = study.description, [study.cases[number] for number in study.plane_waves]
    if d.microphones:
        rows = _rows(study, readings, "microphones", d.microphones)
        yield "microphones.csv", _csv("frequency_hz source microphone level_db phase_degrees", rows)
        yield from _frd(study, readings)
    if d.polar:
        rows = _rows(study, readings, "polar", d.polar.angles.listed())
        yield "polar.csv", _csv("frequency_hz source angle_degrees level_db phase_degrees", rows)
    for key, column, cases in (
        ("power", "power_w", study.cases * study.driven),
        ("target_strength", "target_strength_db", waves),
    ):
        if cases:
            rows = (
                [r.facts["frequency"], *pair]
                for r in readings
                for pair in zip(cases, r.arrays[key].tolist(), strict=True)
            )
            yield f"{key}.csv", _csv(f"frequency_hz source {column}", rows)
    if d.surface:
        frequencies = [each.facts["frequency"] for each in readings]
        sets = "".join(f'<DataSet timestep="{each:.10g}" file="{surface_file(each)}"/>\n' for each in frequencies)
        yield (
            "surface.pvd",
            f'<?xml version="1.0"?>\n<VTKFile type="Collection" '
            f'version="0.1">\n<Collection>\n{sets}</Collection>\n</VTKFile>\n',
        )
