"""A study's folder: a record of each frequency, from which a run goes on, and the files that people read."""

import contextlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from dh2._errors import InputError
from dh2._storage import container
from dh2.acoustics._study import revision, tables
from dh2.acoustics._study.mesh_check import checked_mesh
from dh2.acoustics._study.outputs import polars, surface
from dh2.acoustics._study.outputs.output import Figures, Output, Series
from dh2.acoustics._study.solutions import Solutions
from dh2.acoustics._study.study import Reading, Study

_SUMMARY = "summary.json"
_MESH_CHECK = "mesh.check"


class Folder:
    """Records are kept by the case's digest, so a changed case neither uses another's nor loses them."""

    def __init__(self, study: Study, path: Path) -> None:
        for output in study.outputs:
            output.check_writable()
        self.path = path
        self._study = study
        self._records = path / "frequencies" / study.digest
        self._records.mkdir(parents=True, exist_ok=True)
        for leftover in [*path.glob(f".*{container.PARTIAL}*"), *path.glob(f"*/**/.*{container.PARTIAL}")]:
            leftover.unlink()

        self.done: dict[float, Reading] = {}
        for frequency in study.frequencies:
            with contextlib.suppress(FileNotFoundError, container.DamagedFileError):
                self._take(self._read(frequency))

        self._solutions = Solutions(path / "frequencies" / f"solutions-{study.digest_of_solutions}")
        for frequency in self.missing:
            if outcome := self._solutions.at(frequency):
                self._keep(study.read_again(frequency, outcome))
        for output in study.outputs:
            self._draw(output.first_figures())

        self.mesh_check: dict[str, Any] | None = None
        with contextlib.suppress(FileNotFoundError, container.DamagedFileError):
            self.mesh_check = self._stored_mesh_check()

    @property
    def missing(self) -> list[float]:
        return [each for each in self._study.frequencies if each not in self.done]

    @property
    def notes(self) -> list[str]:
        """What the user must be told of the folder as it stands."""
        notes = self._notes_of_outputs()
        if any(revision.OUTDATED in each.facts["warnings"] for each in self.done.values()):
            notes.append(revision.OUTDATED)
        with contextlib.suppress(OSError, ValueError):
            if not self.done and revision.is_outdated(_summary_in(self.path)):
                notes.append(revision.REPLACED)
        return notes

    @property
    def remarks(self) -> list[str]:
        return [remark for output in self._study.outputs for remark in output.remarks]

    def add(self, reading: Reading) -> None:
        if reading.outcome:
            self._solutions.keep(reading.facts["frequency"], reading.outcome)
        self._keep(reading)
        self._write_texts()

    def _keep(self, reading: Reading) -> None:
        content = {"revision": revision.REVISION, "facts": reading.facts, "arrays": list(reading.arrays)}
        container.write(self._record(reading.facts["frequency"]), content, list(reading.arrays.values()))
        self._take(reading)

    def check_mesh(self, seconds: float) -> None:
        """After a run of so many seconds. What an earlier run found for these frequencies stays."""
        if not self.done or (self.mesh_check and self.mesh_check["errors"]):
            return
        of_one_solve = max(each.facts["seconds"] for each in self.done.values())
        if found := checked_mesh(self._study, seconds, of_one_solve):
            self.mesh_check = found.as_json()
            container.write(self._records / _MESH_CHECK, {"frequencies": self._span, "found": self.mesh_check})

    def _stored_mesh_check(self) -> dict[str, Any] | None:
        with container.reading(self._records / _MESH_CHECK) as reader:
            return dict(reader.content["found"]) if reader.content["frequencies"] == self._span else None

    @property
    def _span(self) -> list[float]:
        return [self._study.frequencies[0], self._study.frequencies[-1]]

    def finish(self) -> None:
        if not self.done:
            raise InputError("No frequency has been solved.")
        self._write_texts()
        for output in self._study.outputs:
            series = self._series(output)
            self._draw(output.figures(series))
            output.finish(self.path, series)

    def _draw(self, figures: Figures) -> None:
        for name, figure in figures:
            with tables.replacing(self.path / name) as partial:
                figure.savefig(partial, format="png", dpi=100)

    def _record(self, frequency: float) -> Path:
        return self._records / f"{frequency:.10g}.dh2"

    def _read(self, frequency: float) -> Reading:
        with container.reading(self._record(frequency)) as reader:
            facts = revision.facts_with_notice(reader.content, reader.content["facts"])
            return Reading(facts, {name: reader.array(number) for number, name in enumerate(reader.content["arrays"])})

    def _take(self, reading: Reading) -> None:
        frequency = reading.facts["frequency"]
        held = {each.key: each.held(self.path, frequency, reading.arrays[each.key]) for each in self._study.outputs}
        self.done[frequency] = Reading(reading.facts, held)

    def _series(self, output: Output) -> Series:
        frequencies = sorted(self.done)
        return Series(np.array(frequencies), np.array([self.done[each].arrays[output.key] for each in frequencies]))

    def _notes_of_outputs(self) -> list[str]:
        return [note for output in self._study.outputs for note in output.notes]

    def _write_texts(self) -> None:
        for output in self._study.outputs:
            for name, text in output.texts(self._series(output)):
                tables.write(self.path / name, text)
        summary = {
            "format": 1,
            "revision": revision.REVISION,
            "notes": self._notes_of_outputs(),
            "remarks": self.remarks,
            "cases": self._study.scene.cases,
            "regions": self._study.regions,
            "missing": self.missing,
            "mesh_check": self.mesh_check,
            "frequencies": [self.done[each].facts for each in sorted(self.done)],
        }
        tables.write(self.path / _SUMMARY, json.dumps(summary, indent=1))


def _summary_in(path: Path) -> Any:
    return json.loads((path / _SUMMARY).read_text("utf-8"))


def facts_in(path: Path) -> list[dict[str, Any]]:
    """Of the frequencies that a folder's summary lists; none, if that cannot be read."""
    try:
        summary = _summary_in(path)
    except (OSError, ValueError):
        return []
    return [revision.facts_with_notice(summary, each) for each in summary["frequencies"]]


def regions_in(path: Path) -> list[dict[str, Any]]:
    """Those that a folder's summary lists; none, if that is of an earlier release or cannot be read."""
    try:
        return list(_summary_in(path).get("regions", []))
    except (OSError, ValueError):
        return []


def files_in(path: Path) -> list[str]:
    """Those for people."""
    folders = "", surface.FOLDER, *polars.FOLDERS
    found = (each.relative_to(path) for folder in folders for each in (path / folder).glob("[!.]*") if each.is_file())
    return sorted(each.as_posix() for each in found)
