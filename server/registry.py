"""The operators by id: made, built in turn, found again after a restart, and deleted."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator

from dh2 import InputError, Mesh, Operator
from dh2._build import memory
from dh2._build.request import Request
from dh2._engine.devices import Choice
from dh2._storage import container, stored
from dh2_server import problems
from dh2_server.builder import Builder
from dh2_server.entry import Entry
from dh2_server.logs import event, log
from dh2_server.problems import ProblemError
from dh2_server.residents import Residents
from dh2_server.settings import Settings
from dh2_server.store import Store, header, key_of, new_id

_RESTORING_WAIT = 60  # seconds that a product waits for its operator to be built again
_UNREADABLE = (container.DamagedFileError, FileNotFoundError)


class Registry:
    def __init__(self, settings: Settings, store: Store, choice: Choice) -> None:
        self._settings, self._store, self._choice = settings, store, choice
        on_cards = int(0.9 * sum(card.capacity for card in choice.cards))
        self.residents = Residents(store, choice, settings.memory_limit or on_cards or memory.host_limit())
        self.largest = choice.largest(
            self.residents.limit if not on_cards else min(self.residents.limit, memory.host_limit())
        )
        self._device = f"cuda:{choice.cards[0].index}" if choice.cards else "cpu"
        self.claims: dict[str, Entry] = {}
        self.builds: dict[Entry, asyncio.Task[None]] = {}  # the one under way, and those that wait
        self.stopping = asyncio.Event()
        self._entries: dict[str, Entry] = {}
        self._builder, self._turn = Builder(), asyncio.Lock()
        self._writing = asyncio.Lock()  # orders the changes to the store

    async def start(self) -> None:
        for name, key in self._store.claims():
            if key not in self._entries:
                self._entries[key] = self._found(key)
            self._claim(name, self._entries[key])

    def _found(self, key: str) -> Entry:
        entry = Entry(key, {}, (0, 0), self._device)
        try:
            try:
                stored = header(self._store.request_path(key))
            except _UNREADABLE:
                self._store.read_request(key)
                stored = header(self._store.request_path(key))
            entry.request, entry.shape = stored["request"], (stored.get("rows", stored["size"]), stored["size"])
        except (InputError, OSError) as error:
            entry.end(problems.describe(error))
            return entry
        try:
            self._take_figures(entry)
        except (InputError, OSError):
            self._queue(entry, restoring=True)
        else:
            entry.end()
        return entry

    def _take_figures(self, entry: Entry) -> None:
        with container.reading(self._store.plan_path(entry.key)) as reader:
            entry.take(stored.stored_figures(reader))

    async def stop(self) -> None:
        """Unfinished builds begin again at the next start."""
        for entry in list(self.builds)[::-1]:
            await self._cancel(entry)
        await self._builder.stop()

    def find(self, name: str) -> Entry:
        if name not in self.claims:
            raise problems.unknown("operator", name, "/v1/operators")
        return self.claims[name]

    def _claim(self, name: str, entry: Entry) -> None:
        entry.claims.add(name)
        self.claims[name] = entry

    def _is_live(self, key: str) -> bool:
        return key in self._entries and self._entries[key].state != "failed"

    def _admit(self) -> None:
        if len(self.builds) >= self._settings.max_queued_builds:
            raise ProblemError(
                429, f"{len(self.builds)} builds are queued, which is the limit. Wait for one to end, or delete one.", 5
            )

    async def create(self, mesh: Mesh, request: Request) -> str:
        warnings, key = await asyncio.to_thread(lambda: (request.check(mesh), key_of(mesh, request)))
        expected = 0
        if not self._is_live(key):
            self._admit()
            expected = await asyncio.to_thread(memory.estimate, mesh, request, on_card=bool(self._choice.cards))
            memory.require(expected, self.largest, request)
        name = new_id()
        async with self._writing:
            fresh = not self._is_live(key)
            if fresh:
                self._admit()
                await asyncio.to_thread(self._store.write_request, key, mesh, request)
            await asyncio.to_thread(self._store.write_claim, name, key)
            entry = self._entries.setdefault(key, Entry(key, {}, (0, 0), self._device))
            self._claim(name, entry)
            if fresh:
                entry.request, entry.shape, entry.bytes, entry.warnings = (
                    request.as_json(),
                    request.shape(mesh),
                    expected,
                    warnings,
                )
                self._queue(entry, restoring=False)
        return name

    async def delete(self, name: str) -> None:
        async with self._writing:
            entry = self.find(name)
            await asyncio.to_thread(self._store.remove_claim, name, entry.key)
            del self.claims[name]
            entry.claims.remove(name)
            if not entry.claims:
                del self._entries[entry.key]
                await self._cancel(entry)
                entry.end("It was deleted.")
                if not entry.users:
                    self.residents.drop(entry)
                await asyncio.to_thread(self._store.remove_request, entry.key)

    def _queue(self, entry: Entry, restoring: bool) -> None:
        entry.begin(restoring)
        self.builds[entry] = asyncio.create_task(self._build(entry))

    async def _cancel(self, entry: Entry) -> None:
        if task := self.builds.pop(entry, None):
            task.cancel()
            await asyncio.wait([task])

    async def _build(self, entry: Entry) -> None:
        error = None
        try:
            async with self._turn:
                await self._run_worker(entry)
            self._take_figures(entry)
            if not entry.restoring:  # so that "ready" means on the device, where there is room
                with self.residents.pinned(entry):
                    if self.residents.evict_for(entry.bytes):
                        await self.residents.load(entry)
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

    async def _run_worker(self, entry: Entry) -> None:
        if entry.restoring:
            await asyncio.to_thread(self._store.read_request, entry.key)
        self.residents.evict_for(entry.bytes)
        paths = self._store.request_path(entry.key), self._store.plan_path(entry.key)
        try:
            await self._builder.build(
                *paths, self.largest, self._settings.device, lambda done: setattr(entry, "progress", done)
            )
        except asyncio.CancelledError:
            await self._builder.stop()
            raise
        finally:
            self._store.drop_partial("plans")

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
            yield entry.operator or await self._restore(entry)

    async def _restore(self, entry: Entry) -> Operator:
        for _ in range(2):
            self.check_usable(entry)
            await self.wait(entry.settled, _RESTORING_WAIT)
            self.check_usable(entry)
            if entry.state == "building":
                break
            try:
                return await self.residents.load(entry)
            except _UNREADABLE as damage:
                if entry.claims and entry.state == "ready":
                    event("plan damaged", logging.WARNING, key=entry.key, error=str(damage))
                    self._queue(entry, restoring=True)
        raise ProblemError(
            503, f"The operator is being built again from its stored request ({entry.progress:.0%}). Try again.", 2
        )
