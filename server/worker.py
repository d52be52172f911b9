"""The process that builds an operator or solves a study. It takes a job a line on its input, and reports a JSON line at
a time."""

import contextlib
import json
import os
import queue
import sys
import threading
import traceback
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from dh2._build import memory
from dh2._build.pipeline import build_plan
from dh2._engine import devices
from dh2._native.notices import Notices
from dh2._storage import container, stored
from dh2_server.problems import as_problem, describe
from dh2_server.store import FILES, STUDY

_saying = threading.Lock()


def _say(**message: Any) -> None:
    with _saying:
        print(json.dumps(message), flush=True)


def _build(request_path: str, plan_path: str, limit: int, device: str) -> None:
    with container.reading(Path(request_path)) as reader:
        mesh, request = stored.stored_mesh(reader), stored.stored_request(reader)
    said = 0.0

    def progress(done: float) -> None:
        nonlocal said
        if done >= said + 0.01:
            said = done
            _say(progress=round(0.97 * done, 3))

    card = devices.choose(device).card()
    built = build_plan(mesh, request, progress, limit, card=card)
    engine = devices.engine_on(card, built.plan)
    built, size = replace(built, plan=engine.plan()), engine.nbytes + mesh.nbytes
    del engine  # the server is about to want its room on the card
    memory.require(size, limit, request)
    stored.write_built(Path(plan_path), built, bytes=size)


def _study(folder: str, limit: int, device: str) -> None:
    from dh2.acoustics._study.description import parsed
    from dh2.acoustics._study.folder import Folder
    from dh2.acoustics._study.study import Study

    memory.Allowed.bytes = limit
    with container.reading(Path(folder, STUDY)) as reader:
        study = Study(parsed(reader.content["case"]), stored.stored_mesh(reader), device)
    files = Folder(study, Path(folder, FILES))
    _say(finished=[each.facts for each in files.done.values()])
    if missing := files.missing:
        forecast = study.forecast(missing)
        _say(seconds=forecast.seconds, bytes=forecast.bytes)
        for reading in study.readings(missing, forecast):
            files.add(reading)
            _say(finished=[reading.facts])
    files.finish()


_JOBS: dict[str, Callable[..., None]] = {"build": _build, "study": _study}


def _listen(jobs: "queue.Queue[str]") -> None:
    """The input closes when the server ends, however it ends; then so does this process."""
    for line in sys.stdin:
        jobs.put(line)
    os._exit(0)


def main() -> None:
    with contextlib.suppress(OSError):  # if memory runs out, let it be this process that is killed
        Path("/proc/self/oom_score_adj").write_text("1000")
    Notices.listener = lambda _: _say(compiling=True)
    warnings.simplefilter("ignore")  # they are in the records
    jobs: queue.Queue[str] = queue.Queue()
    threading.Thread(target=_listen, args=(jobs,), daemon=True).start()
    while True:
        kind, job = json.loads(jobs.get())
        _say(progress=0.0)
        try:
            _JOBS[kind](**job)
        except Exception as error:  # any failure belongs to this job alone
            _say(error=describe(error), trace=None if as_problem(error) else traceback.format_exc()[-8000:])
        else:
            _say(error=None)


if __name__ == "__main__":
    main()
