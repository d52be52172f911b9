"""A study whose frequencies are divided among ranks. Rank 0 alone has the folder."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from dh2._build import memory
from dh2._distributed.ranks import Ranks
from dh2.acoustics._study.study import Reading, Study


def fits_one_rank(ranks: Ranks, study: Study, frequency: float) -> bool:
    return study.forecast([frequency]).bytes <= 0.8 * dataclasses.replace(study.model._setup, ranks=ranks).limit()


class _Inbox:
    def __init__(self, ranks: Ranks, keep: Callable[[Reading], None]) -> None:
        self._ranks, self._keep, self._running = ranks, keep, 0 if ranks.rank else ranks.count - 1

    def empty(self, wait: bool = False) -> None:
        for reading in self._ranks.letters(wait):
            self._running -= reading is None
            if reading is not None:
                self._keep(reading)

    def close(self) -> None:
        """Hears the others out, even if what they send cannot be stored."""
        failure = None
        while self._running:
            try:
                self.empty(wait=True)
            except OSError as error:
                failure = error
        if failure:
            raise failure


def by_frequency(ranks: Ranks, study: Study, frequencies: list[float], keep: Callable[[Reading], None]) -> None:
    """Each rank takes neighbouring frequencies, which share work. After a failure the others still finish theirs."""
    own, inbox = np.array_split(frequencies, ranks.count)[ranks.rank].tolist(), _Inbox(ranks, keep)
    memory.Allowed.bytes = memory.host_limit() // ranks.on_host
    end = functools.partial(ranks.post, None) if ranks.rank else inbox.close
    try:
        for reading in study.readings(own, study.forecast(own)) if own else ():
            (ranks.post if ranks.rank else keep)(reading)
            inbox.empty()
    except Exception:
        end()
        raise
    end()
