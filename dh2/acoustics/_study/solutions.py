"""The solutions on the surface that a folder keeps, so that other outputs and crossovers need no new solve."""

import contextlib
from pathlib import Path

from dh2._storage import container
from dh2.acoustics._solving.tightening import Outcome
from dh2.acoustics._study import revision

LAYOUT = 1  # of the unknowns. Solutions of another are not used, and are solved again if they are needed.


class Solutions:
    """Of one model with its sources."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def _file(self, frequency: float) -> Path:
        return self._path / f"{frequency:.10g}.solution"

    def keep(self, frequency: float, outcome: Outcome) -> None:
        facts = {name: value for name, value in outcome._asdict().items() if name != "x"}
        self._path.mkdir(parents=True, exist_ok=True)
        container.write(
            self._file(frequency), {"revision": revision.REVISION, "layout": LAYOUT, "facts": facts}, [outcome.x]
        )

    def at(self, frequency: float) -> Outcome | None:
        with (
            contextlib.suppress(FileNotFoundError, container.DamagedFileError),
            container.reading(self._file(frequency)) as reader,
        ):
            if (reader.content["revision"], reader.content["layout"]) == (revision.REVISION, LAYOUT):
                return Outcome(reader.array(0), **reader.content["facts"])
        return None
