"""Solves under way, and the solutions that wait to be fetched. They do not outlive the server."""

import asyncio
import time
from dataclasses import dataclass, field
from typing import Any

from dh2 import MemoryLimitError, Solution
from dh2._hosting import Array, Settings, Solving, memory, solving
from dh2_server import problems
from dh2_server.entry import Entry
from dh2_server.logs import log
from dh2_server.notes import Notes, Order
from dh2_server.problems import ProblemError
from dh2_server.registry import Registry
from dh2_server.settings import MOST_SOLVES

# Of solves that have ended
_KEPT_SECONDS = 3600
_KEPT_BYTES = 1 << 30
_KEPT_COUNT = 256


@dataclass(eq=False)
class Solve:
    operator: str
    single: bool  # whether the right-hand side came as one vector
    name: str
    notes: Notes
    followers: int = 0  # calls that wait for its solution
    waiting: "asyncio.Task[None] | None" = None  # its task, until that has room
    iteration: int = 0
    residual: float = 1.0
    solution: Solution | None = None
    problem: ProblemError | None = None  # set it to cancel
    ended: asyncio.Event = field(default_factory=asyncio.Event)
    ended_at: float = 0.0

    def record(self) -> dict[str, Any]:
        record: dict[str, Any] = {
            "id": self.name,
            "operator": self.operator,
            "state": "failed" if self.problem else "running",
            "converged": False,
            "iterations": self.iteration,
            "residual": self.residual,
            "each": None,
            "warnings": [],
            "error": self.problem and self.problem.detail,
        }
        if done := self.solution:
            record |= {
                "state": "done",
                "converged": done.converged,
                "iterations": int(done.iterations.max()),
                "residual": float(done.residual.max()),
                "each": {
                    "iterations": done.iterations.tolist(),
                    "residual": [float(f"{r:.6g}") for r in done.residual],
                },
                "warnings": list(done.warnings),
            }
        return record


class Solves:
    def __init__(self, registry: Registry) -> None:
        self._registry = registry
        self.all: dict[str, Solve] = {}
        self.running: set[asyncio.Task[None]] = set()

    def find(self, name: str) -> Solve:
        if name not in self.all:
            raise problems.unknown("solve", name, "/v1/solves")
        return self.all[name]

    def admit(self) -> None:
        if len(self.running) >= MOST_SOLVES:
            raise ProblemError(
                429, f"{MOST_SOLVES} solves are under way, which is the limit. Wait for one to end, or cancel one.", 2
            )

    def start(self, name: str, rows: Array, single: bool, settings: Settings, order: Order) -> Solve:
        if order.repeats(self.all[order.id].notes if order.id in self.all else None):
            return self.all[order.id]
        self.admit()
        entry = self._registry.find(name)
        limit = self._registry.residents.limit
        workspace = settings.workspace_bytes(entry.shape[1], len(rows))
        if entry.bytes + workspace > limit:
            raise MemoryLimitError(
                f"The solve needs {memory.describe(workspace)} beside the operator's {memory.describe(entry.bytes)}, "
                f"and the memory limit is {memory.describe(limit)}. "
                "Lower restart, or send fewer right-hand sides."
            )
        solve = Solve(name, single, order.id, order.notes())
        self.all[solve.name] = solve
        task = asyncio.create_task(self._run(solve, entry, rows, settings, workspace))
        self.running.add(task)
        task.add_done_callback(self.running.discard)
        return solve

    def remove(self, solve: Solve) -> None:
        self.all.pop(solve.name, None)
        if not solve.ended.is_set():
            solve.problem = ProblemError(409, "The solve was cancelled.")
            if solve.waiting:
                solve.waiting.cancel()

    async def stop(self) -> None:
        for solve in self.all.values():
            if solve.waiting:
                solve.waiting.cancel()
        if self.running:
            await asyncio.wait(self.running)

    async def _run(self, solve: Solve, entry: Entry, rows: Array, settings: Settings, workspace: int) -> None:
        registry = self._registry
        try:
            solve.waiting = asyncio.current_task()
            async with registry.residents.holding(workspace, entry):
                solve.waiting = None
                async with registry.use(entry) as operator:
                    await self._iterate(solve, solving(operator, rows, settings))
        except asyncio.CancelledError:
            solve.problem = solve.problem or problems.stopping()
        except Exception as error:  # whoever follows the solve is told
            if not problems.as_problem(error):
                log.exception("solve crashed")
            solve.problem = problems.as_problem(error) or ProblemError(500, problems.describe(error))
        solve.ended_at = time.monotonic()
        solve.ended.set()
        self._forget_old()

    async def _iterate(self, solve: Solve, under_way: Solving) -> None:
        """A product at a time, so that other callers' come between."""
        while not (solve.solution or solve.problem):
            self._registry.used(solve.operator)
            if self._registry.stopping.is_set():
                raise problems.stopping()
            solve.solution = await asyncio.to_thread(under_way.advance)
            solve.iteration = under_way.iteration
            solve.residual = under_way.residual

    def _forget_old(self) -> None:
        """The latest is always kept."""
        ended = sorted((each for each in self.all.values() if each.ended.is_set()), key=lambda each: -each.ended_at)
        size = 0
        for age_rank, solve in enumerate(ended):
            size += solve.solution.x.nbytes if solve.solution else 0
            is_stale = solve.ended_at < time.monotonic() - _KEPT_SECONDS
            if age_rank and (is_stale or age_rank >= _KEPT_COUNT or size > _KEPT_BYTES):
                del self.all[solve.name]
