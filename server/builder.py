"""The server's handle on a worker process, which it keeps warm between jobs."""

import asyncio
import contextlib
import json
import logging
import sys
from collections.abc import Callable
from typing import Any

import psutil

from dh2_server.compiling import NOTE
from dh2_server.logs import event
from dh2_server.problems import ProblemError

BUILD_SHARE = 0.97  # of a build's progress; the rest is for storing and loading it
_KEPT_BYTES = 600 << 20  # a worker that still holds more after a build is replaced

_WORKER = "-P", "-m", "dh2_server.worker"


class Builder:
    """A `Worker` in a process of its own."""

    def __init__(self) -> None:
        self._process: asyncio.subprocess.Process | None = None

    async def _running(self) -> asyncio.subprocess.Process:
        if self._process is None or self._process.returncode is not None:
            pipe = asyncio.subprocess.PIPE  # in its own session, so that Ctrl-C reaches only the server
            self._process = await asyncio.create_subprocess_exec(
                sys.executable, *_WORKER, stdin=pipe, stdout=pipe, start_new_session=True, limit=1 << 24
            )
        return self._process

    async def stop(self) -> None:
        process = self._process
        self._process = None
        if process is not None:
            with contextlib.suppress(ProcessLookupError):
                process.kill()
            await process.wait()

    async def run(self, kind: str, job: dict[str, Any], hear: Callable[[dict[str, Any]], None], **shown: str) -> None:
        """`hear` gets the worker's messages, and `shown` goes to the log. Cancelling this ends the process."""
        try:
            await self._run(kind, json.dumps([kind, job], default=str).encode() + b"\n", hear, shown)
        except asyncio.CancelledError:
            await self.stop()
            raise

    async def _run(self, kind: str, job: bytes, hear: Callable[[dict[str, Any]], None], shown: dict[str, Any]) -> None:
        if self._died_while_idle():  # which is no fault of this job
            await self.stop()
        process = await self._running()
        assert process.stdin
        assert process.stdout
        with contextlib.suppress(OSError, RuntimeError):  # a dead worker shows below
            process.stdin.write(job)
        event(f"{kind} started", worker=process.pid, **shown)

        has_told = False
        async for line in process.stdout:
            message = json.loads(line)
            if "error" in message:
                await self._end(kind, message, process.pid)
                return
            if message.get("compiling") and not has_told:
                has_told = True
                event("compiling", note=NOTE, **shown)
            hear(message)

        code = await process.wait()
        how = f"was killed by signal {-code}, perhaps for want of memory" if code < 0 else f"exited with status {code}"
        raise ProblemError(422, f"The {kind}'s worker process {how}. Post the request again to retry.")

    def _died_while_idle(self) -> bool:
        if self._process is None or self._process.returncode is not None:
            return False
        with contextlib.suppress(psutil.Error):
            return psutil.Process(self._process.pid).status() in (psutil.STATUS_ZOMBIE, psutil.STATUS_DEAD)
        return False

    async def _end(self, kind: str, last_message: dict[str, Any], pid: int) -> None:
        with contextlib.suppress(psutil.Error):
            if psutil.Process(pid).memory_info().rss > _KEPT_BYTES:
                await self.stop()
        if last_message.get("trace"):
            event(f"{kind} crashed", logging.ERROR, exception=last_message["trace"])
        if last_message["error"]:
            raise ProblemError(422, last_message["error"])
