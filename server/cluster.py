"""The service on several ranks. Rank 0 speaks HTTP, and calls on all ranks, itself included, for builds and products.

Each rank stores its part as plans/KEY/RANK.dh2, on its own host. plans/KEY.dh2 has the mesh and the figures.
"""

import asyncio
import contextlib
import itertools
import secrets
import shutil
import signal
import threading
import weakref
from collections.abc import Callable
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

from dh2 import Mesh, Operator
from dh2._arrays import Array
from dh2._build import memory
from dh2._build.pipeline import Built, build_plan
from dh2._build.request import Request
from dh2._distributed.engine import SplitEngine
from dh2._distributed.ranks import Ranks
from dh2._engine import devices
from dh2._engine.engine import Result
from dh2._plan.stages import Plan
from dh2._storage import container, stored
from dh2_server.logs import event

_BUILDING, _SERVING = range(2)  # products go on while a build runs
_MEASURED = ("error_estimate", "build_seconds", "warnings")


class Cluster:
    def __init__(self, world: Ranks, device: str) -> None:
        self._channels, self._locks = (world, Ranks(world.comm)), (threading.Lock(), threading.Lock())
        self.rank, self.count = world.rank, world.count
        with world.together("the start"):
            self.choice = devices.choose(world.device(device))
            self._card, self._own_limit = self.choice.card(), self.choice.largest(memory.host_limit() // world.on_host)
        self.limit = self.count * min(world.gathered("the limits", lambda: self._own_limit))
        self.device = f"{'cuda' if self._card else 'cpu'} on {self.count} ranks"
        self._engines: dict[int, SplitEngine] = {}
        self._numbers, self._dropped = itertools.count(), list[int]()
        self._progress: Callable[[float], None] = lambda _: None

    def follow(self) -> None:
        """What the other ranks do. Rank 0 hears the signals too, and tells them when it has drained."""
        for each in (signal.SIGINT, signal.SIGTERM):
            signal.signal(each, signal.SIG_IGN)
        (building := threading.Thread(target=self._obey, args=(_BUILDING,))).start()
        self._obey(_SERVING)
        building.join()

    def _obey(self, channel: int) -> None:
        while call := self._channels[channel].announced():
            with contextlib.suppress(Exception):  # rank 0 has the same error
                self._do(channel, *call)

    def _do(self, channel: int, dropped: list[int], name: str, *arguments: Any) -> Any:
        for number in dropped:
            self._engines.pop(number, None)
        with self._channels[channel].together(name):
            return getattr(self, name)(*arguments)

    def _call(self, channel: int, name: str, *arguments: Any) -> Any:
        with self._locks[channel]:
            dropped = list[int]()
            with contextlib.suppress(IndexError):
                while True:
                    dropped.append(self._dropped.pop())
            self._channels[channel].announced((dropped, name, *arguments))
            return self._do(channel, dropped, name, *arguments)

    def close(self) -> None:
        for channel, lock in zip(self._channels, self._locks, strict=True):
            with lock:
                channel.announced(None)

    # On all ranks

    def _part(self, plan_path: Path) -> Path:
        return plan_path.with_suffix("") / f"{self.rank}.dh2"

    def _build(self, mesh: Mesh, request: Request, path: Path, token: str) -> dict[str, Any]:
        ranks = self._channels[_BUILDING]
        built = build_plan(mesh, request, self._progress, self._own_limit, card=self._card, ranks=ranks)
        assert built.halos
        engine, part = SplitEngine(ranks, self._card, built.plan, built.halos), self._part(path)
        part.parent.mkdir(parents=True, exist_ok=True)
        stored.write_part(part, engine.own.plan(), built.halos, token)
        size, on_disk = ranks.summed([engine.nbytes, part.stat().st_size]).tolist()
        figures = {"bytes": size + mesh.nbytes, "on_disk": on_disk, "token": token, "ranks": self.count}
        return figures | {name: getattr(built, name) for name in _MEASURED}

    def _load(self, number: int, path: Path, token: str) -> None:
        with container.reading(self._part(path)) as reader:
            self._engines[number] = SplitEngine(
                self._channels[_SERVING], self._card, *stored.stored_part(reader, token)
            )

    def _apply(self, number: int, vectors: Array, mode: str) -> Any:
        return self._engines[number].apply(vectors, mode)

    def _remove(self, path: Path) -> None:
        shutil.rmtree(path.with_suffix(""), ignore_errors=True)

    # On rank 0

    def remove(self, plan_path: Path) -> None:
        self._call(_SERVING, "_remove", plan_path)

    def read(self, path: Path) -> Operator:
        with container.reading(path) as reader:
            figures, mesh, request = (
                split_figures(reader, self.count),
                stored.stored_mesh(reader),
                stored.stored_request(reader),
            )
        engine = _Engine(self, number := next(self._numbers), figures["bytes"] - mesh.nbytes)
        weakref.finalize(engine, self._dropped.append, number)
        self._call(_SERVING, "_load", number, path, figures["token"])
        own, (error, seconds, warnings) = self._engines[number], (figures[name] for name in _MEASURED)
        return Operator(Built(mesh, request, own.outline, error, seconds, tuple(warnings), own.halos), engine)

    def _stored(self, job: dict[str, Any], progress: Callable[[float], None]) -> None:
        with container.reading(job["request_path"]) as reader:
            mesh, request = stored.stored_mesh(reader), stored.stored_request(reader)
        self._progress = progress
        figures = self._call(_BUILDING, "_build", mesh, request, job["plan_path"], secrets.token_hex(8))
        memory.require(figures["bytes"], job["limit"], request)
        stored.write_request(job["plan_path"], mesh, request, split=figures | {"layout": stored.PLAN_LAYOUT})

    async def run(self, kind: str, job: dict[str, Any], hear: Callable[[dict[str, Any]], None], **shown: Any) -> None:
        """A build, as `Builder` runs one. Cancelled, it ends when it next reports its progress."""
        cancelled = threading.Event()

        def progress(done: float) -> None:
            if cancelled.is_set():
                raise CancelledError
            hear({"progress": round(0.97 * done, 3)})

        event(f"{kind} started", ranks=self.count, **shown)
        work = asyncio.ensure_future(asyncio.to_thread(self._stored, job, progress))
        try:
            await asyncio.shield(work)
        except asyncio.CancelledError:
            cancelled.set()
            await asyncio.gather(work, return_exceptions=True)
            raise

    async def stop(self) -> None:
        """There is no process of its own to end."""


def split_figures(reader: container.Reader, ranks: int) -> dict[str, Any]:
    figures: dict[str, Any] = reader.content.get("split", {})
    if (figures.get("ranks"), figures.get("layout")) != (ranks, stored.PLAN_LAYOUT):
        raise container.DamagedFileError(f"The file has no Plan for {ranks} ranks.")
    return figures


class _Engine:
    """Rank 0's handle on all the parts of an operator. Solves keep their vectors on rank 0."""

    card = None

    def __init__(self, cluster: Cluster, number: int, size: int) -> None:
        self._cluster, self._number, self.nbytes, self.device = cluster, number, size, cluster.device

    def apply(self, vectors: Any, mode: str) -> Any:
        return self._cluster._call(_SERVING, "_apply", self._number, vectors, mode)

    def plan(self) -> Plan:
        return self._cluster._engines[self._number].plan()

    def run(self, task: Callable[[], Result]) -> Result:
        return task()

    def hand_over(self, rows: Any, like: Any) -> Any:
        return rows

    def tidy(self) -> None:
        pass
