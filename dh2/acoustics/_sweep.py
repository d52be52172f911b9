"""Many frequencies, here or on an executor."""

import concurrent.futures
import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Generic, TypeVar, overload

from tqdm import tqdm

from dh2._native.threads import serial_blas
from dh2.acoustics._bands import MOST_VECTORS, Band, bands, solve_band
from dh2.acoustics._boundary import Values
from dh2.acoustics._solver import Outcome, Setup, expected_bytes
from dh2.acoustics._sources import Case

Item = TypeVar("Item")

_MOST_ANCHORS, _MOST_IN_A_TASK = 24, 10  # fewer in a task give an executor more to spread
_MEMORY_SHARE, _WORKERS = 0.4, 4  # of what operators may take; and the workers that may share a host


def plan(setup: Setup, values: Sequence[Values], cases: Sequence[Case], spread: bool) -> tuple[list[Band], int]:
    """The bands, and the bytes that each anchor takes at most."""
    if setup.ranks:  # hosts may differ in their memory
        alone = dataclasses.replace(setup, ranks=None)
        return setup.ranks.first("a sweep", lambda: plan(alone, values, cases, spread))
    equations = [setup.equations(each, cases) for each in values]
    order = sorted(range(len(values)), key=lambda number: values[number].frequency)
    top = equations[order[-1]]
    with serial_blas():
        size = expected_bytes(top) + 16 * MOST_VECTORS * top.unknowns.size * len(top.unknowns.blocks)
        room = _MEMORY_SHARE * setup.limit() / (_WORKERS if spread else 1)
        most = min(int(room / max(size, 1)), _MOST_IN_A_TASK if spread else _MOST_ANCHORS) if top.unknowns.size else 1
        return sorted(bands(equations, order, most), key=lambda band: min(band.members)), size


def _task(setup: Setup, values: Sequence[Values], cases: Sequence[Case], band: Band) -> list[tuple[int, Outcome]]:
    return list(solve_band(setup, values, cases, band))


def outcomes(
    setup: Setup,
    values: Sequence[Values],
    cases: Sequence[Case],
    planned: Sequence[Band],
    executor: concurrent.futures.Executor | None = None,
) -> Iterator[tuple[int, Outcome]]:
    """Each frequency's number and outcome, as it ends. An executor gets its tasks at once."""
    tasks = [(setup, [values[member] for member in band.members], cases, band) for band in planned]
    if executor is None:
        return (each for task in tasks for each in solve_band(*task))
    futures = [executor.submit(_task, *task) for task in tasks]

    def collected() -> Iterator[tuple[int, Outcome]]:
        try:
            for future in concurrent.futures.as_completed(futures):
                yield from future.result()
        finally:
            for future in futures:
                future.cancel()

    return collected()


class InOrder(Sequence[Item], Generic[Item]):
    """Results that are made as they are asked for, and kept."""

    def __init__(
        self,
        count: int,
        coming: Iterator[tuple[int, Outcome]],
        make: Callable[[int, Outcome], Item],
        progress: bool | None,
    ) -> None:
        self._count, self._coming, self._make, self._done = count, coming, make, dict[int, Item]()
        self._bar = tqdm(
            total=count, desc="Sweep", unit=" frequencies", disable=None if progress is None else not progress
        )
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
                number, outcome = next(self._coming)
                self._done[number] = self._make(number, outcome)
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
