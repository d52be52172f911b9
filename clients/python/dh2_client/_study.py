"""A study on a server."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import quote

from dh2_client._connection import Connection, ServerError
from dh2_client._progress import Progress, progress_line


class RemoteStudy:
    """It goes on without its caller, and stays on the server until `delete`. `record` is the latest that was seen."""

    def __init__(self, connection: Connection, record: dict[str, Any]) -> None:
        self._connection, self._path, self.record = connection, f"/v1/studies/{record['id']}", record
        self.id: str = record["id"]

    def follow(self, *, progress: Progress = False) -> Iterator[dict[str, Any]]:
        """Each frequency as it ends: `frequency`, `converged`, `iterations`, `seconds` and `warnings`."""
        seen, wait = set[float](), 0
        with progress_line("Solving", progress) as show:
            while not wait or self.record["state"] in ("queued", "running"):
                self.record, wait = self._connection.send("GET", self._path, wait=wait, after=len(seen)).json(), 1
                show(self.record)
                yield from [each for each in self.record["finished"] if each["frequency"] not in seen]
                seen |= {each["frequency"] for each in self.record["finished"]}
        if self.record["state"] != "done":
            raise ServerError(
                f"The study failed: {error}" if (error := self.record["error"]) else "The study was cancelled."
            )

    def wait(self, *, progress: Progress = None) -> list[dict[str, Any]]:
        return list(self.follow(progress=progress))

    def files(self) -> list[str]:
        self.record = self._connection.send("GET", self._path).json()
        return list(self.record["files"])

    def read(self, name: str) -> bytes:
        return self._connection.send("GET", f"{self._path}/files/{quote(name)}").content

    def download(self, folder: str | os.PathLike[str]) -> list[Path]:
        """All the files that there are so far."""
        root, written = Path(folder).resolve(), []
        for name in self.files():
            if not (path := (root / name).resolve()).is_relative_to(root):
                raise ServerError(f"The server names a file outside the folder: {name!r:.80}.")
            content = self.read(name)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
            written.append(path)
        return written

    def cancel(self) -> None:
        """The finished frequencies stay, and `resume` goes on from them."""
        self.record = self._connection.send("POST", f"{self._path}/cancel").json()

    def resume(self) -> None:
        self.record = self._connection.send("POST", f"{self._path}/resume").json()

    def delete(self) -> None:
        self._connection.delete(self._path)
