"""The process that builds an operator or solves a study. It takes a job a line, and reports a JSON object a line."""

import contextlib
import json
import os
import queue
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from dh2._hosting import Folder, Notices, Study, build_into_file, container, memory, parsed, stored
from dh2_server.builder import BUILD_SHARE
from dh2_server.problems import as_problem, describe
from dh2_server.store import FILES, STUDY

_saying = threading.Lock()


def _say(**message: Any) -> None:
    with _saying:
        print(json.dumps(message), flush=True)


def _build(request_path: str, plan_path: str, limit: int, device: str) -> None:
    said = 0.0

    def progress(done: float) -> None:
        nonlocal said
        if done >= said + 0.01:
            said = done
            _say(progress=round(BUILD_SHARE * done, 3))

    build_into_file(Path(request_path), Path(plan_path), device, limit, progress)


def _study(folder: str, limit: int, device: str) -> None:
    memory.Allowed.bytes = limit
    with container.reading(Path(folder, STUDY)) as reader:
        study = Study(parsed(reader.content["case"]), stored.stored_mesh(reader), device)
    began = time.perf_counter()
    files = Folder(study, Path(folder, FILES))
    _say(finished=[each.facts for each in files.done.values()])
    if missing := files.missing:
        forecast = study.forecast(missing)
        _say(seconds=forecast.seconds, bytes=forecast.bytes)
        for reading in study.readings(missing, forecast):
            files.add(reading)
            _say(finished=[reading.facts])
    files.check_mesh(time.perf_counter() - began)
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
