"""The server's handle on the build process, which it keeps warm between builds."""

import asyncio
import contextlib
import json
import logging
import sys
from collections.abc import Callable
from pathlib import Path

import psutil

from dh2_server.logs import event
from dh2_server.problems import ProblemError

_KEPT_BYTES = 600 << 20  # a worker that still holds more after a build is replaced

_WORKER = "-P", "-m", "dh2_server.worker"


class Builder:
    def __init__(self) -> None:
        self._process: asyncio.subprocess.Process | None = None

    async def _running(self) -> asyncio.subprocess.Process:
        if self._process is None or self._process.returncode is not None:
            pipe = asyncio.subprocess.PIPE  # in its own session, so that Ctrl-C reaches only the server
            self._process = await asyncio.create_subprocess_exec(
                sys.executable, *_WORKER, stdin=pipe, stdout=pipe, start_new_session=True
            )
        return self._process

    async def stop(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            with contextlib.suppress(ProcessLookupError):
                process.kill()
            await process.wait()

    async def build(
        self, request: Path, plan: Path, limit: int, device: str, progress: Callable[[float], None]
    ) -> None:
        """After cancelling this, call `stop`."""
        job = (
            json.dumps(
                {"request_path": str(request), "plan_path": str(plan), "limit": limit, "device": device}
            ).encode()
            + b"\n"
        )
        if self._process and self._process.returncode is None:
            with contextlib.suppress(psutil.Error):
                if psutil.Process(self._process.pid).status() in (psutil.STATUS_ZOMBIE, psutil.STATUS_DEAD):
                    await self.stop()  # it died while idle, which is no fault of this build
        process = await self._running()
        assert process.stdin
        assert process.stdout
        with contextlib.suppress(OSError, RuntimeError):  # a dead worker shows below
            process.stdin.write(job)
        event("build started", worker=process.pid, key=plan.stem)
        async for line in process.stdout:
            message = json.loads(line)
            if "progress" in message:
                progress(message["progress"])
                continue
            with contextlib.suppress(psutil.Error):
                if psutil.Process(process.pid).memory_info().rss > _KEPT_BYTES:
                    await self.stop()
            if message.get("trace"):
                event("build crashed", logging.ERROR, exception=message["trace"])
            if message["error"]:
                raise ProblemError(422, message["error"])
            return
        code = await process.wait()
        how = f"was killed by signal {-code}, perhaps for want of memory" if code < 0 else f"exited with status {code}"
        raise ProblemError(422, f"The build's worker process {how}. Post the request again to retry.")
