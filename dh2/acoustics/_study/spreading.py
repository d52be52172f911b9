"""How ranks divide a study's frequencies. Rank 0 alone keeps the readings."""

import dataclasses
from collections.abc import Callable
from typing import Protocol

import numpy as np

from dh2._backend import memory
from dh2._backend.mpi import MpiRanks
from dh2._backend.ranks import Ranks
from dh2.acoustics._study.study import Forecast, Reading, Study

_FITS = 0.8  # of a rank's memory

Keep = Callable[[Reading], None]


class Division(Protocol):
    manner: str  # what the ranks do, for a message
    forecast: Forecast  # as if for one rank

    def solve(self, keep: Keep) -> None:
        """Collective. On rank 0, `keep` gets every reading."""


def divided(study: Study, frequencies: list[float], ranks: Ranks) -> Division:
    """By frequency if one rank can hold the highest. `study` is each rank's own. Collective."""
    if not isinstance(ranks, MpiRanks):
        return _Together(study, frequencies)
    limit = dataclasses.replace(study.model._setup, ranks=ranks).limit()
    fits_one_rank = ranks.first("a study", lambda: study.forecast(frequencies[-1:]).bytes <= _FITS * limit)
    if fits_one_rank:
        return _ByFrequency(study, frequencies, ranks)
    return _Together(Study(study.description, study.mesh, study.model.device, ranks), frequencies)


class _Together:
    manner = "share each operator"

    def __init__(self, study: Study, frequencies: list[float]) -> None:
        self._study = study
        self._frequencies = frequencies
        self.forecast = study.forecast(frequencies)

    def solve(self, keep: Keep) -> None:
        for reading in self._study.readings(self._frequencies, self.forecast):
            keep(reading)


class _ByFrequency:
    """Each rank takes neighbouring frequencies, which share work. After a failure the others still finish theirs."""

    manner = "take whole frequencies"

    def __init__(self, study: Study, frequencies: list[float], ranks: MpiRanks) -> None:
        self._study = study
        self._ranks = ranks
        self._own = np.array_split(frequencies, ranks.count)[ranks.rank].tolist()
        self.forecast = study.forecast(frequencies)

    def solve(self, keep: Keep) -> None:
        memory.Allowed.bytes = memory.host_limit() // self._ranks.on_host
        box = _Outbox(self._ranks) if self._ranks.rank else _Inbox(self._ranks, keep)
        try:
            if self._own:
                _Together(self._study, self._own).solve(box.put)
        except Exception:
            box.close()
            raise
        box.close()


class _Outbox:
    def __init__(self, ranks: MpiRanks) -> None:
        self._ranks = ranks

    def put(self, reading: Reading) -> None:
        self._ranks.post(reading)

    def close(self) -> None:
        self._ranks.post(None)


class _Inbox:
    """Rank 0's. It takes in the others' readings between its own."""

    def __init__(self, ranks: MpiRanks, keep: Keep) -> None:
        self._ranks = ranks
        self._keep = keep
        self._running = ranks.count - 1

    def put(self, reading: Reading) -> None:
        self._keep(reading)
        self._empty()

    def close(self) -> None:
        """Hear the others out, even if what they send cannot be stored."""
        failure = None
        while self._running:
            self._ranks.wait_for_a_letter()
            try:
                self._empty()
            except OSError as error:
                failure = error
        if failure:
            raise failure

    def _empty(self) -> None:
        for reading in self._ranks.letters():
            if reading is None:
                self._running -= 1
            else:
                self._keep(reading)
