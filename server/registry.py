"""The operators by id: made, built in turn, found again after a restart, and deleted."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator
from typing import Any

from dh2 import InputError, Mesh, Operator
from dh2._hosting import Request, estimate_bytes, require
from dh2_server import problems
from dh2_server.compiling import Compilers
from dh2_server.entry import Entry
from dh2_server.lanes import Lanes
from dh2_server.logs import event, log
from dh2_server.notes import Notes, Order
from dh2_server.problems import ProblemError
from dh2_server.residents import Residents
from dh2_server.settings import Settings
from dh2_server.sites import Worker
from dh2_server.store import UNREADABLE, Store, header, key_of, remove

_RESTORING_WAIT = 60  # seconds that a product waits for its operator to be built again


class Registry:
    def __init__(self, settings: Settings, store: Store) -> None:
        self._settings = settings
        self._store = store
        self._site = store.site
        self.residents = Residents(store, settings.memory_limit or store.site.capacity)
        self.largest = store.site.largest(self.residents.limit)  # the bytes of one operator
        self.lanes = Lanes(store.site.workers())
        self.compilers = Compilers()

        self.claims: dict[str, Entry] = {}  # by id
        self._entries: dict[str, Entry] = {}  # by key
        self.builds: dict[Entry, asyncio.Task[None]] = {}  # those under way, and those that wait
        self.stopping = asyncio.Event()
        self._writing = asyncio.Lock()  # orders the changes to the store

    async def start(self) -> None:
        for name, key in self._store.claims():
            if key not in self._entries:
                self._entries[key] = self._found(key)
            self._claim(name, self._entries[key], self._store.notes(name, self._store.claim_path(name, key)))

    def _found(self, key: str) -> Entry:
        entry = Entry(key, {}, (0, 0), self._site.device)
        try:
            try:
                stored = header(self._store.request_path(key))
            except UNREADABLE:
                self._store.read_request(key)
                stored = header(self._store.request_path(key))
            entry.request = stored["request"]
            entry.shape = stored.get("rows", stored["size"]), stored["size"]
            entry.bytes = stored.get("bytes", 0)
        except (InputError, OSError) as error:
            entry.end(problems.describe(error))
            return entry
        try:
            entry.take(*self._store.figures(key))
        except (InputError, OSError):
            self._queue(entry, restoring=True)
        else:
            entry.end()
        return entry

    async def stop(self) -> None:
        """Unfinished builds begin again at the next start."""
        for entry in list(self.builds)[::-1]:
            await self._cancel(entry)
        await self.lanes.stop()

    def find(self, name: str) -> Entry:
        if name not in self.claims:
            raise problems.unknown("operator", name, "/v1/operators")
        return self.claims[name]

    def used(self, name: str) -> Entry:
        entry = self.find(name)
        entry.claims[name].touch()
        return entry

    def notes(self) -> dict[str, Notes]:
        return {name: entry.claims[name] for name, entry in self.claims.items()}

    def record(self, name: str) -> dict[str, Any]:
        entry = self.find(name)
        compiling = entry.compiling or bool(entry.users and self.compilers.busy)
        return entry.record(name) | {"queue_position": self.lanes.position(entry), "compiling": compiling}

    def _claim(self, name: str, entry: Entry, notes: Notes) -> None:
        entry.claims[name] = notes
        self.claims[name] = entry

    def _is_live(self, key: str) -> bool:
        return key in self._entries and self._entries[key].state != "failed"

    def _admit(self) -> None:
        if len(self.builds) >= self._settings.max_queued_builds:
            raise ProblemError(
                429, f"{len(self.builds)} builds are queued, which is the limit. Wait for one to end, or delete one.", 5
            )

    async def create(self, mesh: Mesh, request: Request, order: Order) -> None:
        warnings, key = await asyncio.to_thread(lambda: (request.check(mesh), key_of(mesh, request)))
        order.describe(key.encode())
        async with order.alone():
            if not order.repeats(self.claims[order.id].claims[order.id] if order.id in self.claims else None):
                await self._create(order, key, mesh, request, warnings)

    async def _create(self, order: Order, key: str, mesh: Mesh, request: Request, warnings: list[str]) -> None:
        expected = 0
        if not self._is_live(key):
            self._admit()
            expected = await asyncio.to_thread(estimate_bytes, mesh, request, self._site.choice.sizing)
            require(expected, self.largest, request)
        notes = order.notes()
        async with self._writing:
            fresh = not self._is_live(key)
            if fresh:
                self._admit()
                await asyncio.to_thread(self._store.write_request, key, mesh, request, expected)
            await asyncio.to_thread(self._store.write_claim, order.id, key, notes, mesh)
            entry = self._entries.setdefault(key, Entry(key, {}, (0, 0), self._site.device))
            self._claim(order.id, entry, notes)
            if fresh:
                entry.request = request.as_json()
                entry.shape = request.shape(mesh)
                entry.bytes = expected
                entry.warnings = warnings
                self._queue(entry, restoring=False)

    async def delete(self, name: str) -> None:
        async with self._writing:
            entry = self.find(name)
            await asyncio.to_thread(remove, self._store.claim_path(name, entry.key))
            del self.claims[name], entry.claims[name]
            if not entry.claims:
                del self._entries[entry.key]
                await self._cancel(entry)
                entry.end("It was deleted.")
                if not entry.users:
                    self.residents.drop(entry)
                await asyncio.to_thread(self._store.remove_request, entry.key)

    def _queue(self, entry: Entry, restoring: bool) -> None:
        entry.begin(restoring)
        self.lanes.join(entry)
        self.builds[entry] = asyncio.create_task(self._build(entry))

    async def _cancel(self, entry: Entry) -> None:
        if task := self.builds.pop(entry, None):
            task.cancel()
            await asyncio.wait([task])
            self.lanes.leave(entry)

    async def _build(self, entry: Entry) -> None:
        error = None
        try:
            async with self.lanes.turn(entry) as worker:
                await self._run_worker(entry, worker)
            with self.residents.pinned(entry):
                entry.take(*self._store.figures(entry.key))
                if not entry.restoring and self.residents.evict_for(entry.bytes):
                    await self.residents.load(entry)  # so that "ready" means on the device, where there is room
            await self.trim_disk()
        except Exception as failure:  # it is this build's alone
            if not problems.as_problem(failure):
                log.exception("build crashed")
            error = problems.describe(failure)
        self.builds.pop(entry, None)
        entry.end(error)
        event(
            "build failed" if error else "build ended",
            logging.WARNING if error else logging.INFO,
            key=entry.key,
            seconds=entry.build_seconds,
            error=error,
        )

    async def _run_worker(self, entry: Entry, worker: Worker) -> None:
        store = self._store
        key = entry.key
        if entry.restoring:
            await asyncio.to_thread(store.read_request, key)
            await asyncio.to_thread(store.remove_parts, key)
        await self.trim_disk(entry.bytes)
        self.residents.evict_for(entry.bytes)
        job = {"request_path": store.request_path(key), "plan_path": store.plan_path(key), "limit": self.largest}

        def hear(message: dict[str, Any]) -> None:
            entry.progress = message.get("progress", entry.progress)
            entry.compiling = "compiling" in message

        # On a GPU the worker builds in the memory that the residents have.
        takes_room = self._site.choice.gpus and entry.bytes <= self.residents.limit
        try:
            async with self.residents.holding(0, entry) if takes_room else contextlib.nullcontext():
                await worker.run("build", job | {"device": self._settings.device}, hear, key=key)
        finally:
            store.drop_partial("plans", key)

    @property
    def on_disk(self) -> int:
        return sum(entry.on_disk for entry in self._entries.values())

    async def trim_disk(self, coming: int = 0) -> None:
        """Drop the least recently used Plans. One in memory goes on answering, and the others are built again."""
        limit = self._settings.disk_limit
        while limit and self.on_disk + coming > limit:
            droppable = [each for each in self._entries.values() if each.on_disk and not each.is_being_read]
            if not droppable:
                return
            entry = min(droppable, key=lambda each: max(notes.last_used for notes in each.claims.values()))
            event("plan dropped", key=entry.key, bytes=entry.on_disk)
            entry.on_disk = 0
            await asyncio.to_thread(self._store.drop_plan, entry.key)

    async def wait(self, ended: asyncio.Event, seconds: float) -> None:
        """Until the event, the time or the server's end, whichever is first."""
        if seconds > 0 and not ended.is_set():
            waits = [asyncio.create_task(each.wait()) for each in (ended, self.stopping)]
            try:
                await asyncio.wait(waits, timeout=seconds, return_when=asyncio.FIRST_COMPLETED)
            finally:
                for task in waits:
                    task.cancel()

    def check_usable(self, entry: Entry) -> None:
        if not entry.claims:
            raise ProblemError(404, "The operator was deleted.")
        if entry.state == "failed":
            raise ProblemError(409, f"The operator's build failed: {entry.error}")
        if entry.state == "building" and not entry.restoring:
            raise ProblemError(
                409,
                f"The operator is still building ({entry.progress:.0%}). "
                "Wait for it with GET /v1/operators/ID?wait=60.",
                1,
            )

    @contextlib.asynccontextmanager
    async def use(self, entry: Entry) -> AsyncIterator[Operator]:
        """The operator, which stays in memory meanwhile even if it is deleted."""
        with self.residents.pinned(entry):
            yield await self._restore(entry) if entry.operator is None else entry.operator

    async def _restore(self, entry: Entry) -> Operator:
        for _ in range(3):
            self.check_usable(entry)
            await self.wait(entry.settled, _RESTORING_WAIT)
            self.check_usable(entry)
            if entry.state == "building":
                break
            try:
                return await self.residents.load(entry)
            except UNREADABLE as damage:
                if entry.claims and entry.state == "ready":
                    if entry.on_disk:
                        event("plan damaged", logging.WARNING, key=entry.key, error=str(damage))
                    entry.on_disk = 0
                    self._queue(entry, restoring=True)
        raise ProblemError(
            503, f"The operator is being built again from its stored request ({entry.progress:.0%}). Try again.", 2
        )
