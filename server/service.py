"""The parts of a running server, their limits and their metrics."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

from prometheus_client import CollectorRegistry, Gauge, Histogram, ProcessCollector

from dh2._engine.devices import Choice
from dh2_server.batching import Batcher
from dh2_server.meshes import Meshes
from dh2_server.problems import ProblemError
from dh2_server.registry import Registry
from dh2_server.settings import MOST_UPLOADS, Settings
from dh2_server.solves import Solves
from dh2_server.store import Store

_SECONDS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100)


class Allowance:
    """Refuses at once what would go past a limit."""

    def __init__(self, limit: int, what: str) -> None:
        self.taken, self._limit, self._what = 0, limit, what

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
    def __init__(self, settings: Settings, store: Store, choice: Choice) -> None:
        self.settings, self.store, self.choice = settings, store, choice
        self.metrics = CollectorRegistry()
        self.latency = Histogram(
            "dh2_request_seconds",
            "Time to answer",
            ["method", "route", "status"],
            buckets=_SECONDS,
            registry=self.metrics,
        )
        batches = Histogram(
            "dh2_batch_vectors", "Vectors in one product", buckets=(1, 2, 4, 8, 16, 32, 256), registry=self.metrics
        )
        self.registry = registry = Registry(settings, store, choice)
        self.meshes, self.solves, self.batcher = Meshes(store), Solves(registry), Batcher(registry, batches.observe)
        self.matvecs = Allowance(settings.max_waiting_matvecs, "waiting matvecs")
        self.vector_bytes = Allowance(2 * settings.max_body, "bytes of waiting vectors")
        self.uploads = Allowance(MOST_UPLOADS, "meshes, requests and fields in hand")
        self.parsing, self.evaluating = asyncio.Semaphore(2), asyncio.Semaphore(2)  # each may take gigabytes
        gauges: list[tuple[str, str, Callable[[], float]]] = [
            ("memory_bytes", "Held by operators in memory and by solves", lambda: registry.residents.used),
            ("memory_limit_bytes", "The limit on dh2_memory_bytes", lambda: registry.residents.limit),
            ("operators", "Operator ids", lambda: len(registry.claims)),
            ("queued_builds", "Builds under way or waiting", lambda: len(registry.builds)),
            ("waiting_matvecs", "Matvecs under way or waiting", lambda: self.matvecs.taken),
            ("running_solves", "Solves under way", lambda: len(self.solves.running)),
        ]
        for name, text, read in gauges:
            Gauge(f"dh2_{name}", text, registry=self.metrics).set_function(read)
        ProcessCollector(registry=self.metrics)

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        # Threads are made on demand, and there may be one for all that the limits let in.
        asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(64, thread_name_prefix="dh2-request"))
        await self.registry.start()
        try:
            yield
        finally:
            self.registry.stopping.set()
            await self.registry.stop()
            if self.solves.running:
                await asyncio.wait(self.solves.running)
