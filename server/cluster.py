"""The service on several ranks. Rank 0 speaks HTTP, and directs all ranks in builds and products."""

import asyncio
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

from dh2 import Operator
from dh2._hosting import DirectedRanks, container
from dh2_server.builder import BUILD_SHARE
from dh2_server.logs import event
from dh2_server.sites import Worker


class Cluster:
    """The `Site` whose operators are split over the ranks."""

    def __init__(self, directed: DirectedRanks) -> None:
        self._directed = directed
        self.choice = directed.choice
        self.device = directed.device
        self.rank_count = directed.count
        self.capacity = directed.limit

    def largest(self, limit: int) -> int:
        return limit

    def workers(self) -> Sequence[Worker]:
        return [_AllRanks(self._directed)]

    def figures(self, reader: container.Reader) -> dict[str, Any]:
        return self._directed.figures(reader)

    def read(self, plan_path: Path) -> Operator:
        return self._directed.read(plan_path)

    def remove_parts(self, plan_path: Path) -> None:
        self._directed.remove(plan_path)


class _AllRanks:
    """A `Worker` for builds. Cancelled, one ends when it next reports its progress."""

    def __init__(self, directed: DirectedRanks) -> None:
        self._directed = directed

    async def run(self, kind: str, job: dict[str, Any], hear: Callable[[dict[str, Any]], None], **shown: Any) -> None:
        cancelled = threading.Event()

        def progress(done: float) -> None:
            if cancelled.is_set():
                raise CancelledError
            hear({"progress": round(BUILD_SHARE * done, 3)})

        event(f"{kind} started", ranks=self._directed.count, **shown)
        build = asyncio.to_thread(self._directed.build, job["request_path"], job["plan_path"], job["limit"], progress)
        work = asyncio.ensure_future(build)
        try:
            await asyncio.shield(work)
        except asyncio.CancelledError:
            cancelled.set()
            await asyncio.gather(work, return_exceptions=True)
            raise

    async def stop(self) -> None:
        """There is no process of its own to end."""
