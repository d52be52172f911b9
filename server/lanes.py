"""Whose turn it is to be built. One worker takes the builds in order, and a second lets small ones pass a long one."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Sequence

from dh2_server.builder import Builder
from dh2_server.cluster import Cluster
from dh2_server.entry import Entry

_SMALLER = 4  # times, by the bytes expected


class Lanes:
    def __init__(self, builders: Sequence[Builder | Cluster]) -> None:
        self._builders = builders
        self._waiting: dict[Entry, asyncio.Event] = {}
        self.running: dict[Builder | Cluster, Entry] = {}

    def position(self, entry: Entry) -> int | None:
        """From 1, while it waits."""
        return list(self._waiting).index(entry) + 1 if entry in self._waiting else None

    def join(self, entry: Entry) -> None:
        """At once, so that the record is true from the first. `leave` must follow."""
        self._waiting[entry] = asyncio.Event()
        self._deal()

    def leave(self, entry: Entry) -> None:
        self._waiting.pop(entry, None)
        self.running = {builder: each for builder, each in self.running.items() if each is not entry}
        self._deal()

    def _deal(self) -> None:
        for builder in self._builders:
            long = self.running.get(self._builders[0])
            fitting = (each for each in self._waiting if not long or 0 < _SMALLER * each.bytes <= (long.bytes or 2**62))
            if builder not in self.running and (entry := next(fitting, None)):
                self.running[builder] = entry
                self._waiting.pop(entry).set()

    @contextlib.asynccontextmanager
    async def turn(self, entry: Entry) -> AsyncIterator[Builder | Cluster]:
        try:
            if entry in self._waiting:
                await self._waiting[entry].wait()
            yield next(builder for builder, each in self.running.items() if each is entry)
        finally:
            self.leave(entry)

    async def stop(self) -> None:
        for builder in self._builders:
            await builder.stop()
