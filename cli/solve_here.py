"""`dh2 solve` on this machine, by one process or by the ranks of mpiexec."""

import functools
import hashlib
import time
import warnings
from pathlib import Path
from typing import Any

from tqdm import tqdm

from dh2 import AccuracyWarning, InputError, Mesh
from dh2._hosting import (
    Description,
    Division,
    Folder,
    Ranks,
    Reading,
    Study,
    Surface,
    divided,
    memory,
    mesh_of,
    parsed,
    suitable_edge,
)
from dh2_cli.mesh import print_regions, read_and_tell

Facts = dict[str, Any]  # of one frequency


def solve_here(case: dict[str, Any], beside: Path, output: Path, device: str, ranks: Ranks) -> list[Facts]:
    """Solve the frequencies that the folder lacks. On rank 0, returns the facts of all."""
    description = parsed(case)
    mesh = ranks.first("a study", lambda: mesh_of(description, functools.partial(_read_mesh, beside)))
    study = Study(description, mesh, ranks.device(device), origin=_origin_of(description, beside))

    role = _Keeper(study, output, ranks.count) if ranks.rank == 0 else _Helper()
    missing = ranks.first("a study", role.missing)
    if missing:
        role.solve(divided(study, missing, ranks))
    return role.finish()


def tell(facts: Facts) -> None:
    """That a frequency has ended."""
    tqdm.write("{frequency:g} Hz: {iterations} iterations, {seconds:.1f} s".format(**facts))


def _origin_of(description: Description, beside: Path) -> bytes:
    """Of a CAD file that is meshed to suit the top frequency, and else nothing."""
    given = description.mesh
    if not given.file or given.max_edge or not suitable_edge(description):
        return b""
    return hashlib.sha256(
        (beside / given.file).read_bytes() + given.model_dump_json(exclude={"file"}).encode()
    ).digest()


def _read_mesh(beside: Path, given: Surface) -> Mesh:
    if given.file is None:
        raise InputError("The mesh's id is that of an upload. Give its file, or the server's --url.")
    return read_and_tell(beside / given.file, given.scale, given.max_edge)


class _Keeper:
    """Rank 0, which has the folder and speaks to the user."""

    def __init__(self, study: Study, output: Path, rank_count: int) -> None:
        self._study = study
        self._rank_count = rank_count
        self._began = time.perf_counter()
        self._folder = Folder(study, output)
        for note in self._folder.notes:
            warnings.warn(note, AccuracyWarning, stacklevel=1)
        if self._folder.done:
            print(f"{len(self._folder.done)} of {len(study.frequencies)} frequencies were solved before.")

    def missing(self) -> list[float]:
        return self._folder.missing

    def solve(self, division: Division) -> None:
        self._announce(division)
        with tqdm(total=len(self.missing()), unit=" frequencies", disable=None) as bar:

            def keep(reading: Reading) -> None:
                self._folder.add(reading)
                bar.update()
                tell(reading.facts)

            division.solve(keep)

    def finish(self) -> list[Facts]:
        self._folder.check_mesh(time.perf_counter() - self._began)
        if self._folder.mesh_check:
            print(self._folder.mesh_check["message"])
        self._folder.finish()
        return [each.facts for each in self._folder.done.values()]

    def _announce(self, division: Division) -> None:
        work = f"{len(self.missing())} frequencies on {len(self._study.mesh.elements)} elements"
        if self._rank_count > 1:
            work += f", on {self._rank_count} ranks that {division.manner}"
        duration = _duration(division.forecast.seconds / self._rank_count)
        print(f"{work}: expect about {duration} and {memory.describe(division.forecast.bytes)} of memory.", flush=True)
        for remark in self._folder.remarks:
            print(remark)
        print_regions(self._study.regions)


class _Helper:
    """Any other rank. It only solves."""

    def missing(self) -> list[float]:
        return []

    def solve(self, division: Division) -> None:
        division.solve(lambda _: None)

    def finish(self) -> list[Facts]:
        return []


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    if seconds < 6000:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h"
