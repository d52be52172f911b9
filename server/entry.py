"""One distinct request, and how far it has come. Callers who post the same share one."""

import asyncio
from dataclasses import dataclass, field
from typing import Any

from dh2 import Operator
from dh2_server.notes import Notes


@dataclass(eq=False)
class Entry:
    key: str
    request: dict[str, Any]
    shape: tuple[int, int]
    device: str
    bytes: int = 0  # expected, until it is built
    warnings: list[str] = field(default_factory=list)
    claims: dict[str, Notes] = field(default_factory=dict)
    on_disk: int = 0  # the bytes of its Plan's file

    state: str = "building"
    progress: float = 0.0
    error: str | None = None
    error_estimate: float | None = None
    build_seconds: float | None = None
    compiling: bool = False
    restoring: bool = False  # whether callers may have seen it ready before this build
    settled: asyncio.Event = field(default_factory=asyncio.Event)  # set while it is not building

    operator: Operator | None = None  # while it is in memory
    users: int = 0
    last_used: float = 0.0
    loading: asyncio.Lock = field(default_factory=asyncio.Lock)

    @property
    def is_being_read(self) -> bool:
        """Whether someone waits for its Plan's file."""
        return self.operator is None and self.users > 0

    def begin(self, restoring: bool) -> None:
        self.state = "building"
        self.progress = 0.0
        self.error = None
        self.restoring = restoring
        self.settled.clear()

    def take(self, figures: dict[str, Any], on_disk: int) -> None:
        """Those of its stored Plan."""
        self.on_disk = on_disk
        self.error_estimate = figures["error_estimate"]
        self.build_seconds = figures["build_seconds"]
        self.warnings = list(figures["warnings"])
        self.bytes = figures.get("bytes", self.bytes)

    def end(self, error: str | None = None) -> None:
        self.error = error
        if error:
            self.state = "failed"
        else:
            self.state = "ready"
            self.progress = 1.0
        self.compiling = False
        self.settled.set()

    def record(self, name: str) -> dict[str, Any]:
        shown = ("state", "progress", "device", "bytes", "build_seconds", "error_estimate", "warnings", "error")
        return {
            "id": name,
            "shape": list(self.shape),
            **{attribute: getattr(self, attribute) for attribute in shown},
            "resident": self.operator is not None,
            "request": self.request,
            **self.claims[name].record(),
        }
