"""Studies by id: stored, solved one at a time in a worker, and taken up again after a restart."""

import asyncio
import contextlib
import re
import shutil
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dh2 import InputError, Mesh
from dh2._hosting import container, facts_in, files_in, stored
from dh2_server import problems
from dh2_server.builder import Builder
from dh2_server.logs import event, log
from dh2_server.notes import Notes
from dh2_server.problems import ProblemError
from dh2_server.registry import Registry
from dh2_server.settings import MOST_STUDIES, Settings
from dh2_server.store import ENDED, FILES, STUDY, Store, header, remove


@dataclass(eq=False)
class Study:
    folder: Path
    notes: Notes
    frequencies: int = 0
    state: str = "queued"
    error: str | None = None
    compiling: bool = False
    expected_seconds: float | None = None
    finished: dict[float, dict[str, Any]] = field(default_factory=dict)  # in the order in which they ended
    changed: asyncio.Event = field(default_factory=asyncio.Event)  # set, and replaced, at each change

    @property
    def active(self) -> bool:
        return self.state in ("queued", "running")

    def enter(self, state: str, error: str | None = None) -> None:
        self.state = state
        self.error = error
        self.compiling = False

    def tell(self) -> None:
        self.changed.set()
        self.changed = asyncio.Event()

    def files(self) -> list[str]:
        return files_in(self.folder / FILES)


class Studies:
    def __init__(self, settings: Settings, store: Store, registry: Registry) -> None:
        self._settings = settings
        self._store = store
        self._registry = registry
        self.all: dict[str, Study] = {}
        self.tasks: dict[Study, asyncio.Task[None]] = {}
        self._builder = Builder()
        self._turn = asyncio.Lock()  # held by the study that runs
        self._changing = asyncio.Lock()

    def start(self) -> None:
        folders = [each for each in (self._store.root / "studies").iterdir() if re.fullmatch("[0-9a-f]{24}", each.name)]
        for folder in folders:
            if not (folder / STUDY).exists():  # half made, or half deleted
                shutil.rmtree(folder, ignore_errors=True)
        found = [Study(each, self._store.notes(each.name, each / STUDY)) for each in folders if each.exists()]
        for study in sorted(found, key=lambda each: each.notes.created):
            self._take_up(study)

    def _take_up(self, study: Study) -> None:
        self.all[study.folder.name] = study
        self._store.drop_partial(f"studies/{study.folder.name}")
        study.finished = {facts["frequency"]: facts for facts in facts_in(study.folder / FILES)}
        try:
            study.frequencies = header(study.folder / STUDY)["frequencies"]
        except InputError as error:
            study.enter("failed", str(error))
            return
        try:
            ended = header(study.folder / ENDED)
        except (InputError, OSError):
            self._queue(study)
        else:
            study.enter(ended["state"], ended["error"])

    async def stop(self) -> None:
        for study in list(self.tasks)[::-1]:
            await self._halt(study)

    def find(self, name: str) -> Study:
        if name not in self.all:
            raise problems.unknown("study", name, "/v1/studies")
        return self.all[name]

    def record(self, name: str, whole: bool = True) -> dict[str, Any]:
        study = self.find(name)
        queued = [each for each in self.tasks if each.state == "queued"]
        return {
            "id": name,
            **{key: getattr(study, key) for key in ("state", "frequencies", "error", "compiling", "expected_seconds")},
            "progress": len(study.finished) / max(study.frequencies, 1),
            "queue_position": queued.index(study) + 1 if study in queued else None,
            **study.notes.record(),
            **({"finished": list(study.finished.values()), "files": study.files()} if whole else {}),
        }

    def admit(self) -> None:
        if len(self.tasks) >= MOST_STUDIES:
            raise ProblemError(429, f"{MOST_STUDIES} studies are queued, which is the limit. Wait, or cancel one.", 30)

    async def create(self, name: str, notes: Notes, mesh: Mesh, content: dict[str, Any]) -> None:
        """`content` has the case, and the number of its frequencies."""
        study = Study(self._store.root / "studies" / name, notes, content["frequencies"])

        def write() -> None:
            study.folder.mkdir(exist_ok=True)
            container.sync_folder(study.folder.parent)
            stored.write_mesh(study.folder / STUDY, mesh, content | notes.stored())

        self.admit()
        await asyncio.to_thread(write)
        self.all[name] = study
        self._queue(study)

    async def cancel(self, name: str) -> None:
        async with self._changing:
            if (study := self.find(name)).active:
                await self._halt(study)
                await self._end(study, "cancelled")

    async def resume(self, name: str) -> None:
        async with self._changing:
            if (study := self.find(name)).state in ("failed", "cancelled"):
                self.admit()
                await asyncio.to_thread(remove, study.folder / ENDED)
                self._queue(study)

    async def delete(self, name: str) -> None:
        async with self._changing:
            study = self.find(name)
            await self._halt(study)
            await asyncio.to_thread(remove, study.folder / STUDY)
            del self.all[name]
            study.tell()
            await asyncio.to_thread(shutil.rmtree, study.folder, ignore_errors=True)

    def _queue(self, study: Study) -> None:
        study.enter("queued")
        self.tasks[study] = asyncio.create_task(self._run(study))

    async def _halt(self, study: Study) -> None:
        if task := self.tasks.pop(study, None):
            task.cancel()
            await asyncio.wait([task])

    async def _end(self, study: Study, state: str, error: str | None = None) -> None:
        with contextlib.suppress(OSError, InputError):  # then it is taken up again at the next start
            await asyncio.to_thread(container.write, study.folder / ENDED, {"state": state, "error": error})
        study.enter(state, error)
        self.tasks.pop(study, None)
        study.tell()
        event("study ended", id=study.folder.name, state=state, error=error)

    async def _run(self, study: Study) -> None:
        error = None
        try:
            async with self._turn:
                study.state = "running"
                await self._solve(study)
        except Exception as failure:  # it is this study's alone
            if not problems.as_problem(failure):
                log.exception("study crashed")
            error = problems.describe(failure)
        await self._end(study, "failed" if error else "done", error)

    async def _solve(self, study: Study) -> None:
        job = {"folder": study.folder, "limit": self._registry.largest, "device": self._settings.device}
        with contextlib.ExitStack() as memory:

            def hear(message: dict[str, Any]) -> None:
                study.compiling = "compiling" in message
                study.finished |= {each["frequency"]: each for each in message.get("finished", ())}
                if "bytes" in message:
                    study.expected_seconds = message["seconds"]
                    memory.enter_context(
                        self._registry.residents.charged(min(message["bytes"], self._registry.largest))
                    )
                study.tell()

            try:
                await self._builder.run("study", job, hear, id=study.folder.name)
            finally:
                if len(self.tasks) <= 1:
                    await self._builder.stop()
