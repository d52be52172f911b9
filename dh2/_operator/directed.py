"""Operators that are split over ranks, of which only rank 0 hears what is wanted. It calls on all, itself included.

A Plan's file has the mesh and the figures. Each rank stores its part in the folder of the same name, on its own host.
"""

import contextlib
import itertools
import secrets
import shutil
import threading
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any

from dh2._arrays import Array
from dh2._assembly.interfaces import Progress
from dh2._backend import devices
from dh2._backend.context import Context
from dh2._backend.cpu import CPU
from dh2._backend.mpi import MpiRanks
from dh2._build.pipeline import build_plan
from dh2._build.request import Request
from dh2._build.sizes import require
from dh2._distributed.engines import SplitEngine, WholeEngine
from dh2._mesh.mesh import Mesh
from dh2._operator.operator import Measured, Operator
from dh2._plan.stages import Plan
from dh2._storage import container, stored


class _Channel:
    """A communicator over which rank 0 makes one call at a time."""

    def __init__(self, ranks: MpiRanks) -> None:
        self.ranks = ranks
        self.lock = threading.Lock()


class DirectedRanks:
    def __init__(self, world: MpiRanks, device: str) -> None:
        """Collective."""
        self.rank = world.rank
        self.count = world.count
        self._building = _Channel(world)
        self._serving = _Channel(MpiRanks(world.comm))  # products go on while a build runs
        with world.together("the start"):
            self.choice = devices.choose(world.device(device))
            self._context = Context.of(self.choice, world)
        self.limit = self.count * min(world.gathered("the limits", lambda: self._context.memory_limit))
        self.device = f"{self._context.backend.device.partition(':')[0]} on {self.count} ranks"

        self._engines: dict[int, SplitEngine] = {}
        self._numbers = itertools.count()
        self._dropped: list[int] = []  # the numbers of operators that rank 0 has let go since its last call
        self._progress: Progress = lambda _: None

    def follow(self) -> None:
        """What the other ranks do, until rank 0 closes."""
        building = threading.Thread(target=self._obey, args=(self._building,))
        building.start()
        self._obey(self._serving)
        building.join()

    def _obey(self, channel: _Channel) -> None:
        while call := channel.ranks.announced():
            with contextlib.suppress(Exception):  # rank 0 has the same error
                self._do(channel, *call)

    # On rank 0

    def build(self, request_path: Path, plan_path: Path, limit: int, progress: Progress) -> None:
        with container.reading(request_path) as reader:
            mesh = stored.stored_mesh(reader)
            request = stored.stored_request(reader)
        self._progress = progress
        figures = self._call(self._building, self._build, mesh, request, plan_path, secrets.token_hex(8))
        require(figures["bytes"], limit, request)
        stored.write_request(plan_path, mesh, request, split=figures | {"layout": stored.PLAN_LAYOUT})

    def figures(self, reader: container.Reader) -> dict[str, Any]:
        """Of a Plan's file."""
        figures: dict[str, Any] = reader.content.get("split", {})
        if (figures.get("ranks"), figures.get("layout")) != (self.count, stored.PLAN_LAYOUT):
            raise container.DamagedFileError(f"The file has no Plan for {self.count} ranks.")
        return figures

    def read(self, plan_path: Path) -> Operator:
        """Its solves keep their vectors on rank 0."""
        with container.reading(plan_path) as reader:
            figures = self.figures(reader)
            mesh = stored.stored_mesh(reader)
            request = stored.stored_request(reader)

        number = next(self._numbers)
        handle = _Handle(self, number, figures["bytes"] - mesh.nbytes)
        weakref.finalize(handle, self._dropped.append, number)
        self._call(self._serving, self._load, number, plan_path, figures["token"])

        measured = Measured(
            mesh, request, figures["error_estimate"], figures["build_seconds"], tuple(figures["warnings"])
        )
        return Operator(measured, WholeEngine(CPU, handle, self._engines[number].shape))

    def remove(self, plan_path: Path) -> None:
        """The ranks' parts."""
        self._call(self._serving, self._remove, plan_path)

    def close(self) -> None:
        for channel in (self._building, self._serving):
            with channel.lock:
                channel.ranks.announced(None)

    def _call(self, channel: _Channel, method: Callable[..., Any], *arguments: Any) -> Any:
        with channel.lock:
            dropped = []
            with contextlib.suppress(IndexError):  # the other channel may take some too
                while True:
                    dropped.append(self._dropped.pop())
            channel.ranks.announced((dropped, method.__name__, *arguments))
            return self._do(channel, dropped, method.__name__, *arguments)

    # On all ranks

    def _do(self, channel: _Channel, dropped: list[int], name: str, *arguments: Any) -> Any:
        for number in dropped:
            self._engines.pop(number, None)
        with channel.ranks.together(name):
            return getattr(self, name)(*arguments)

    def _part_path(self, plan_path: Path) -> Path:
        return plan_path.with_suffix("") / f"{self.rank}.dh2"

    def _build(self, mesh: Mesh, request: Request, plan_path: Path, token: str) -> dict[str, Any]:
        ranks = self._building.ranks
        built = build_plan(mesh, request, self._context, self._progress)
        assert built.halos
        engine = SplitEngine(self._context.backend, ranks, built.plan, built.halos)

        part_path = self._part_path(plan_path)
        part_path.parent.mkdir(parents=True, exist_ok=True)
        stored.write_part(part_path, engine.part.plan(), built.halos, token)

        size, on_disk = ranks.summed([engine.nbytes, part_path.stat().st_size]).tolist()
        figures = {"bytes": size + mesh.nbytes, "on_disk": on_disk, "token": token, "ranks": self.count}
        return figures | stored.figures_of(built)

    def _load(self, number: int, plan_path: Path, token: str) -> None:
        with container.reading(self._part_path(plan_path)) as reader:
            plan, halos = stored.stored_part(reader, token)
        self._engines[number] = SplitEngine(self._context.backend, self._serving.ranks, plan, halos)

    def _apply(self, number: int, vectors: Array, mode: str) -> Any:
        return self._engines[number].apply(vectors, mode)

    def _remove(self, plan_path: Path) -> None:
        shutil.rmtree(plan_path.with_suffix(""), ignore_errors=True)


class _Handle:
    """Rank 0's `Engine` for all the parts of one operator."""

    def __init__(self, directed: DirectedRanks, number: int, size: int) -> None:
        self._directed = directed
        self._number = number
        self.nbytes = size
        self.device = directed.device

    def apply(self, vectors: Any, mode: str) -> Any:
        directed = self._directed
        return directed._call(directed._serving, directed._apply, self._number, vectors, mode)

    def plan(self) -> Plan:
        return self._directed._engines[self._number].plan()
