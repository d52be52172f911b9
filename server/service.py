"""The parts of a running server, their limits and their metrics."""

import asyncio
import contextlib
import itertools
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

from prometheus_client import CollectorRegistry, Gauge, Histogram, ProcessCollector

from dh2 import InputError
from dh2._hosting import Notices
from dh2_server.batching import Batcher
from dh2_server.logs import event
from dh2_server.meshes import Meshes
from dh2_server.notes import Notes
from dh2_server.problems import ProblemError
from dh2_server.registry import Registry
from dh2_server.settings import MOST_UPLOADS, Settings
from dh2_server.solves import Solves
from dh2_server.store import Store
from dh2_server.studies import Studies

_SAVING = 5  # seconds
_SECONDS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100)


class Allowance:
    """Refuses at once what would go past a limit."""

    def __init__(self, limit: int, what: str) -> None:
        self.taken = 0
        self._limit = limit
        self._what = what

    def take(self, amount: int) -> None:
        if self.taken + amount > self._limit:
            raise ProblemError(429, f"The server is at its limit of {self._limit} {self._what}. Try again shortly.", 1)
        self.taken += amount

    @contextlib.contextmanager
    def share(self, first: int = 1) -> Iterator[Callable[[int], None]]:
        """Yields a function that takes more. All is given back at the end."""
        held = 0

        def more(amount: int) -> None:
            nonlocal held
            self.take(amount)
            held += amount

        try:
            more(first)
            yield more
        finally:
            self.taken -= held


class Service:
    def __init__(self, settings: Settings, store: Store) -> None:
        self.settings = settings
        self.store = store
        self.choice = store.site.choice

        self.metrics = CollectorRegistry()
        self.latency = self._histogram("request_seconds", "Time to answer", _SECONDS, ["method", "route", "status"])
        batches = self._histogram("batch_vectors", "Vectors in one product", (1, 2, 4, 8, 16, 32, 256))

        self.registry = Registry(settings, store)
        self.meshes = Meshes(store)
        self.solves = Solves(self.registry)
        self.batcher = Batcher(self.registry, batches.observe)
        self.studies = Studies(settings, store, self.registry)

        self.matvecs = Allowance(settings.max_waiting_matvecs, "waiting matvecs")
        self.vector_bytes = Allowance(2 * settings.max_body, "bytes of waiting vectors")
        self.uploads = Allowance(MOST_UPLOADS, "meshes, requests and fields in hand")

        # Each may take gigabytes. Right-hand sides do not wait behind fields.
        self.parsing = asyncio.Semaphore(2)
        self.evaluating = asyncio.Semaphore(2)
        self.loading = asyncio.Semaphore(2)

        self._add_gauges()

    def _histogram(self, name: str, text: str, buckets: Sequence[float], labels: Sequence[str] = ()) -> Histogram:
        return Histogram(f"dh2_{name}", text, labels, buckets=buckets, registry=self.metrics)

    def _add_gauges(self) -> None:
        def gauge(name: str, text: str, read: Callable[[], float]) -> None:
            Gauge(f"dh2_{name}", text, registry=self.metrics).set_function(read)

        registry = self.registry
        gauge(
            "memory_bytes", "Held by operators in memory, solves, fields and studies", lambda: registry.residents.used
        )
        gauge("memory_limit_bytes", "The limit on dh2_memory_bytes", lambda: registry.residents.limit)
        gauge("operators", "Operator ids", lambda: len(registry.claims))
        gauge("queued_builds", "Builds under way or waiting", lambda: len(registry.builds))
        gauge("waiting_matvecs", "Matvecs under way or waiting", lambda: self.matvecs.taken)
        gauge("running_solves", "Solves under way", lambda: len(self.solves.running))
        gauge("queued_studies", "Studies under way or waiting", lambda: len(self.studies.tasks))
        gauge("plan_bytes", "Of the Plans on the disk", lambda: registry.on_disk)
        ProcessCollector(registry=self.metrics)

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        # Threads are made on demand, and there may be one for all that the limits let in.
        asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(64, thread_name_prefix="dh2-request"))
        Notices.delegate = self.registry.compilers
        await self.registry.start()
        self.studies.start()
        keeping = asyncio.create_task(self._keep_house())
        try:
            yield
        finally:
            self.registry.stopping.set()
            await keeping
            await self.studies.stop()
            await self.registry.stop()
            await self.solves.stop()

    def _notes(self) -> list[tuple[str, Notes, Callable[[str], Awaitable[None]]]]:
        """Of all that is stored, each with what deletes it."""
        kinds: list[tuple[dict[str, Notes], Callable[[str], Awaitable[None]]]] = [
            (self.registry.notes(), self.registry.delete),
            ({name: study.notes for name, study in self.studies.all.items()}, self.studies.delete),
            (dict(self.meshes.notes), lambda name: asyncio.to_thread(self.meshes.delete, name)),
        ]
        return [(name, notes, delete) for listed, delete in kinds for name, notes in listed.items()]

    async def _keep_house(self) -> None:
        """Each second, expiries and the disk's limit; less often, and at the end, the times of last use."""
        for second in itertools.count():
            last = self.registry.stopping.is_set()
            for name, _, delete in [each for each in self._notes() if each[1].expired]:
                with _logged():
                    await delete(name)
                    event("expired", id=name)
            with _logged():
                await self.registry.trim_disk()
            if last or second % _SAVING == 0:
                used = {name: notes.used for name, notes, _ in self._notes() if notes.used}
                with _logged():
                    await asyncio.to_thread(self.store.write_used, used)
            if last:
                return
            await self.registry.wait(self.registry.stopping, 1)


@contextlib.contextmanager
def _logged() -> Iterator[None]:
    try:
        yield
    except (OSError, InputError, ProblemError) as error:
        event("housekeeping failed", logging.WARNING, error=str(error))
