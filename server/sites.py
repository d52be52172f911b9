"""Where the service's operators are built and held. The other kind of site is `cluster.py`."""

import shutil
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Protocol

from dh2 import Operator
from dh2._hosting import container, devices, memory, read_from_file, stored
from dh2_server.builder import Builder

_GPU_SHARE = 0.9  # of what was free on them at the start


class Worker(Protocol):
    async def run(self, kind: str, job: dict[str, Any], hear: Callable[[dict[str, Any]], None], **shown: str) -> None:
        """`hear` gets its messages, and `shown` goes to the log. Cancelling this ends the job."""

    async def stop(self) -> None: ...


class Site(Protocol):
    choice: devices.Choice  # of this process
    device: str  # as the records of operators name it
    rank_count: int
    capacity: int  # the bytes that all operators may take, unless the user says otherwise

    def largest(self, limit: int) -> int:
        """The bytes of the largest operator that can be built, if all together may take so many."""

    def workers(self) -> Sequence[Worker]:
        """For builds. Any but the first take small ones past a long one."""

    def figures(self, reader: container.Reader) -> dict[str, Any]:
        """Of a Plan's file. Its "on_disk" are the bytes of any further files."""

    def read(self, plan_path: Path) -> Operator: ...

    def remove_parts(self, plan_path: Path) -> None:
        """Any further files of a Plan."""


class OneProcess:
    """The `Site` that holds operators in the server, and builds them in its worker processes."""

    rank_count = 1

    def __init__(self, device: str) -> None:
        self.choice = devices.choose(device)
        self.device = self.choice.names[0]
        self.capacity = self.choice.capacity(_GPU_SHARE, memory.host_limit())

    def largest(self, limit: int) -> int:
        if self.choice.gpus:  # its Plan passes through the host
            limit = min(limit, memory.host_limit())
        return self.choice.largest(limit)

    def workers(self) -> Sequence[Worker]:
        return [Builder(), Builder()]

    def figures(self, reader: container.Reader) -> dict[str, Any]:
        return stored.stored_figures(reader)

    def read(self, plan_path: Path) -> Operator:
        return read_from_file(plan_path, self.choice)

    def remove_parts(self, plan_path: Path) -> None:
        """An earlier server on this directory may have had several ranks."""
        shutil.rmtree(plan_path.with_suffix(""), ignore_errors=True)
