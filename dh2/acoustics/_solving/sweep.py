"""Many frequencies, here or on an executor."""

import concurrent.futures
from collections.abc import Iterator, Sequence
from typing import Generic, TypeVar, overload

from tqdm import tqdm

from dh2.acoustics._model.boundary import Values
from dh2.acoustics._model.sources import Case
from dh2.acoustics._solving.bands import Band
from dh2.acoustics._solving.setup import Setup
from dh2.acoustics._solving.tightening import Outcome, Tightening

Item = TypeVar("Item")


def _task(tightening: Tightening, band: Band) -> list[tuple[int, Outcome]]:
    return list(tightening.outcomes(band))


def outcomes(
    setup: Setup,
    values: Sequence[Values],
    cases: Sequence[Case],
    planned: Sequence[Band],
    executor: concurrent.futures.Executor | None = None,
) -> Iterator[tuple[int, Outcome]]:
    """Each frequency's number and outcome, as it ends. An executor gets its tasks at once."""
    tasks = []
    for band in planned:
        own_values = {member: values[member] for member in band.members}
        tasks.append((Tightening(setup, own_values, cases, spread=executor is not None), band))
    if executor is None:
        return (each for tightening, band in tasks for each in tightening.outcomes(band))
    return as_they_end([executor.submit(_task, *task) for task in tasks])


def as_they_end(futures: list[concurrent.futures.Future[list[Item]]]) -> Iterator[Item]:
    """The items of all their lists. Those that have not begun are cancelled, once no more are wanted."""
    try:
        for future in concurrent.futures.as_completed(futures):
            yield from future.result()
    finally:
        for future in futures:
            future.cancel()


class InOrder(Sequence[Item], Generic[Item]):
    """Results that are made as they are asked for, and kept."""

    def __init__(self, count: int, coming: Iterator[tuple[int, Item]], progress: bool | None) -> None:
        self._count = count
        self._coming = coming
        self._done: dict[int, Item] = {}
        hidden = None if progress is None else not progress  # None leaves it to tqdm, which looks for a terminal
        self._bar = tqdm(total=count, desc="Sweep", unit=" frequencies", disable=hidden)
        self._failure: BaseException | None = None

    def __len__(self) -> int:
        return self._count

    @overload
    def __getitem__(self, index: int) -> Item: ...

    @overload
    def __getitem__(self, index: slice) -> list[Item]: ...

    def __getitem__(self, index: int | slice) -> Item | list[Item]:
        wanted = range(self._count)[index]
        if isinstance(wanted, range):
            return [self[each] for each in wanted]
        while wanted not in self._done:
            if self._failure:
                raise RuntimeError("The sweep was ended by an earlier error or interruption.") from self._failure
            try:
                number, item = next(self._coming)
                self._done[number] = item
            except BaseException as error:
                self._failure = error
                self._bar.close()
                raise
            self._bar.update()
            if len(self._done) == self._count:
                self._coming = iter(())  # and with it the last band's operators
                self._bar.close()
        return self._done[wanted]

    def __iter__(self) -> Iterator[Item]:
        return (self[number] for number in range(self._count))
