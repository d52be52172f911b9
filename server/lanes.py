"""Whose turn it is to be built. One worker takes the builds in order, and a second lets small ones pass a long one."""

import asyncio
import contextlib
import math
from collections.abc import AsyncIterator, Sequence

from dh2_server.entry import Entry
from dh2_server.sites import Worker

_SMALLER = 4  # times, by the bytes expected


class Lanes:
    def __init__(self, workers: Sequence[Worker]) -> None:
        self._workers = workers
        self._waiting: dict[Entry, asyncio.Event] = {}
        self.running: dict[Worker, Entry] = {}

    def position(self, entry: Entry) -> int | None:
        """From 1, while it waits."""
        return list(self._waiting).index(entry) + 1 if entry in self._waiting else None

    def join(self, entry: Entry) -> None:
        """At once, so that the record is true from the first. `leave` must follow."""
        self._waiting[entry] = asyncio.Event()
        self._deal()

    def leave(self, entry: Entry) -> None:
        self._waiting.pop(entry, None)
        self.running = {worker: each for worker, each in self.running.items() if each is not entry}
        self._deal()

    def _deal(self) -> None:
        for worker in self._workers:
            entry = next(filter(self._may_start, self._waiting), None)
            if entry and worker not in self.running:
                self.running[worker] = entry
                self._waiting.pop(entry).set()

    def _may_start(self, entry: Entry) -> bool:
        long = self.running.get(self._workers[0])
        return long is None or 0 < _SMALLER * entry.bytes <= (long.bytes or math.inf)

    @contextlib.asynccontextmanager
    async def turn(self, entry: Entry) -> AsyncIterator[Worker]:
        try:
            if entry in self._waiting:
                await self._waiting[entry].wait()
            yield next(worker for worker, each in self.running.items() if each is entry)
        finally:
            self.leave(entry)

    async def stop(self) -> None:
        for worker in self._workers:
            await worker.stop()
