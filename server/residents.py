"""Which operators are in memory. Idle ones leave, least recently used first, and come back on demand."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Iterator

from dh2 import MemoryLimitError, Operator
from dh2._hosting import memory
from dh2_server.entry import Entry
from dh2_server.logs import event
from dh2_server.problems import ProblemError
from dh2_server.store import Store

_PATIENCE = 30  # seconds to wait for busy operators to become idle


class Residents:
    def __init__(self, store: Store, limit: int) -> None:
        self._store = store
        self.limit = limit
        self._entries: set[Entry] = set()  # those in memory, or on their way
        self._reserved = 0
        self._freed = asyncio.Event()

    @property
    def used(self) -> int:
        return self._reserved + sum(entry.bytes for entry in self._entries)

    def drop(self, entry: Entry) -> None:
        entry.operator = None
        self._entries.discard(entry)
        self._freed.set()

    def _idle(self, kept: Entry | None) -> list[Entry]:
        return [entry for entry in self._entries if not entry.users and entry is not kept]

    def _evict_one(self, kept: Entry | None = None) -> bool:
        if idle := min(self._idle(kept), key=lambda entry: entry.last_used, default=None):
            event("operator evicted", key=idle.key, bytes=idle.bytes)
            self.drop(idle)
        return idle is not None

    def evict_for(self, size: int, kept: Entry | None = None) -> bool:
        """Whether that much is free now. Nothing leaves in vain."""
        if self.used + size - sum(entry.bytes for entry in self._idle(kept)) > self.limit:
            return False
        while self.used + size > self.limit:
            self._evict_one(kept)
        return True

    async def _room_for(self, size: int, entry: Entry | None) -> None:
        """For so many bytes and the entry, both at once: whoever held one while waiting for the other could stall."""
        while not self.evict_for(size + (entry.bytes if entry and entry not in self._entries else 0), entry):
            self._freed.clear()
            await self._freed.wait()
        if entry:
            self._entries.add(entry)

    @contextlib.contextmanager
    def pinned(self, entry: Entry) -> Iterator[None]:
        entry.users += 1
        try:
            yield
        finally:
            entry.users -= 1
            entry.last_used = time.monotonic()
            is_worth_keeping = entry.claims and entry.operator is not None
            if not entry.users and not is_worth_keeping:
                self.drop(entry)
            self._freed.set()

    @contextlib.contextmanager
    def charged(self, size: int) -> Iterator[None]:
        """Count so many bytes, whether or not there is room."""
        self._reserved += size
        self.evict_for(0)
        try:
            yield
        finally:
            self._reserved -= size
            self._freed.set()

    @contextlib.asynccontextmanager
    async def holding(self, size: int, entry: Entry | None = None) -> AsyncIterator[None]:
        """Wait, for as long as it takes, for room for a workspace and for an operator, and keep both."""
        await self._room_for(size, entry)
        with self.pinned(entry) if entry else contextlib.nullcontext(), self.charged(size):
            yield

    async def load(self, entry: Entry) -> Operator:
        """The entry must be pinned."""
        async with entry.loading:
            if entry.operator is None:
                if entry.bytes > self.limit:
                    raise MemoryLimitError(
                        f"The operator takes {memory.describe(entry.bytes)}, and the memory limit "
                        f"is {memory.describe(self.limit)}. Raise --memory-limit."
                    )
                try:
                    async with asyncio.timeout(_PATIENCE):
                        await self._room_for(0, entry)
                except TimeoutError:
                    cause = "busy operators, solves and studies fill the memory limit"
                    raise ProblemError(
                        503, f"This needs {memory.describe(entry.bytes)}, but {cause}. Try again.", 5
                    ) from None
                entry.operator = await self._read_with_room(entry)
                entry.bytes = entry.operator.nbytes
                entry.device = entry.operator.device
                self.evict_for(0)  # a GPU's workspace may be more than was expected
            return entry.operator

    async def _read_with_room(self, entry: Entry) -> Operator:
        while True:
            try:
                return await asyncio.to_thread(self._store.read_operator, entry.key)
            except MemoryError:
                if not self._evict_one():
                    raise
