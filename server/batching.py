"""Matvecs that wait on one operator are served as one product."""

import asyncio
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dh2._hosting import MANY, Array, multiply_rows, starts_of
from dh2_server.entry import Entry
from dh2_server.registry import Registry

_MOST_TOGETHER = MANY - 1  # vectors; so a caller's bits never depend on the other callers


class _Waiting(NamedTuple):
    rows: Array
    mode: str
    answer: "asyncio.Future[Array]"


def _take_batch(queue: list[_Waiting]) -> list[_Waiting]:
    """The first call, and as many of the next in its mode as fit with it."""
    alike = [each for each in queue if each.mode == queue[0].mode]
    totals = np.cumsum([len(each.rows) for each in alike])
    batch = alike[: max(1, int((totals <= _MOST_TOGETHER).sum()))]
    taken = {id(each) for each in batch}
    queue[:] = [each for each in queue if id(each) not in taken]
    return batch


class Batcher:
    def __init__(self, registry: Registry, observe: Callable[[int], None]) -> None:
        self._registry = registry
        self._observe = observe
        self._queues: dict[Entry, list[_Waiting]] = {}
        self._drains: dict[Entry, asyncio.Task[None]] = {}  # the loop itself holds tasks only weakly

    async def multiply(self, entry: Entry, rows: Array, mode: str) -> Array:
        if entry not in self._queues:
            self._queues[entry] = []
            self._drains[entry] = asyncio.create_task(self._drain(entry))
        answer: asyncio.Future[Array] = asyncio.get_running_loop().create_future()
        self._queues[entry].append(_Waiting(rows, mode, answer))
        return await answer

    async def _drain(self, entry: Entry) -> None:
        queue = self._queues[entry]
        while queue:
            batch = _take_batch(queue)
            try:
                results = await self._serve(entry, batch)
            except Exception as error:  # each caller is told
                for each in batch:
                    if not each.answer.done():
                        each.answer.set_exception(error)
            else:
                for each, result in zip(batch, results, strict=True):
                    if not each.answer.done():
                        each.answer.set_result(result)
        del self._queues[entry], self._drains[entry]

    async def _serve(self, entry: Entry, batch: list[_Waiting]) -> list[Array]:
        rows = batch[0].rows if len(batch) == 1 else np.concatenate([each.rows for each in batch])
        self._observe(len(rows))
        async with self._registry.use(entry) as operator:
            results = await asyncio.to_thread(multiply_rows, operator, rows, batch[0].mode)
        return np.split(results, starts_of(np.array([len(each.rows) for each in batch]))[1:-1])
