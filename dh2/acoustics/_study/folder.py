"""A study's folder: a record of each frequency, from which a run goes on, and the files that people read."""

import contextlib
import json
from pathlib import Path
from typing import Any

from dh2._errors import InputError
from dh2._mesh.writing import write_vtu
from dh2._storage import container
from dh2.acoustics._result import level
from dh2.acoustics._study import revision, sofa, tables
from dh2.acoustics._study.study import Reading, Study


class Folder:
    def __init__(self, study: Study, path: Path) -> None:
        """Records are kept by the case's digest, so a changed case neither uses another's nor loses them."""
        if study.description.hrtf:
            sofa.library()
        self._study, self.path, self._records = study, path, path / "frequencies" / study.digest
        self._records.mkdir(parents=True, exist_ok=True)
        self.done: dict[float, Reading] = {}
        for leftover in [*path.glob(f".*{container.PARTIAL}*"), *path.glob(f"*/**/.*{container.PARTIAL}")]:
            leftover.unlink()
        for frequency in study.frequencies:
            with contextlib.suppress(FileNotFoundError, container.DamagedFileError):
                self._take(self._read(frequency))

    def _read(self, frequency: float) -> Reading:
        with container.reading(self._record(frequency)) as reader:
            facts = revision.facts_with_notice(reader.content, reader.content["facts"])
            return Reading(facts, {name: reader.array(number) for number, name in enumerate(reader.content["arrays"])})

    @property
    def notes(self) -> list[str]:
        """What the user must be told of the folder as it stands."""
        notes = tables.notes(self._study)
        if any(revision.OUTDATED in each.facts["warnings"] for each in self.done.values()):
            notes.append(revision.OUTDATED)
        with contextlib.suppress(OSError, ValueError):
            if not self.done and revision.is_outdated(json.loads((self.path / "summary.json").read_text("utf-8"))):
                notes.append(revision.REPLACED)
        return notes

    @property
    def missing(self) -> list[float]:
        return [each for each in self._study.frequencies if each not in self.done]

    def _record(self, frequency: float) -> Path:
        return self._records / f"{frequency:.10g}.dh2"

    def add(self, reading: Reading) -> None:
        content = {"revision": revision.REVISION, "facts": reading.facts, "arrays": list(reading.arrays)}
        container.write(self._record(reading.facts["frequency"]), content, list(reading.arrays.values()))
        self._take(reading)
        self.write_tables()

    def _take(self, reading: Reading) -> None:
        """A surface's values go to their file, and are not held."""
        study, frequency = self._study, reading.facts["frequency"]
        if (values := reading.arrays.pop("surface", None)) is not None:
            fields: dict[str, Any] = {}
            for name, p in zip(study.cases, values.T, strict=True):
                parts = {"real": p.real, "imag": p.imag, "level_db": level(p + 1e-30, study.description.reference)}
                fields |= {
                    f"{name} " * (len(study.cases) > 1) + f"pressure_{part}": each for part, each in parts.items()
                }
            (self.path / "surface").mkdir(exist_ok=True)
            with tables.replacing(self.path / tables.surface_file(frequency)) as partial:
                write_vtu(partial, study.mesh, fields)
        self.done[frequency] = reading

    def _in_order(self) -> list[Reading]:
        return [self.done[each] for each in sorted(self.done)]

    def write_tables(self) -> None:
        readings = self._in_order()
        summary = {
            "format": 1,
            "revision": revision.REVISION,
            "notes": tables.notes(self._study),
            "cases": self._study.cases,
            "missing": self.missing,
            "frequencies": [r.facts for r in readings],
        }
        for name, text in [*tables.texts(self._study, readings), ("summary.json", json.dumps(summary, indent=1))]:
            with tables.replacing(self.path / name) as partial:
                partial.write_text(text, "utf-8", newline="")

    def finish(self) -> None:
        from dh2.acoustics._study import plots

        if not self.done:
            raise InputError("No frequency has been solved.")
        self.write_tables()
        for name, figure in plots.figures(self._study, self._in_order()):
            with tables.replacing(self.path / name) as partial:
                figure.savefig(partial, format="png", dpi=100)
        if self._study.description.hrtf:
            sofa.write(self.path / "hrtf.sofa", self._study, self._in_order())


def files_in(path: Path) -> list[str]:
    """Those for people."""
    found = (each.relative_to(path) for each in [*path.glob("[!.]*"), *path.glob("surface/[!.]*")] if each.is_file())
    return sorted(each.as_posix() for each in found)
