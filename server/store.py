"""The data directory. Every file is a dh2 container, written atomically.

    meshes/ID.dh2          an uploaded mesh
    requests/KEY.dh2       a mesh and a request; the key is their digest
    operators/ID-KEY.dh2   one caller's claim on a request
    plans/KEY.dh2          the built operator: a cache
    key.dh2                the digest of a generated API key

A request is written before its first claim and removed after its last, so a crash leaves at worst
a request without claims, which the next start removes. Names are made here, never by a caller.
"""

import hashlib
import json
import re
import secrets
import time
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from dh2 import InputError, Mesh
from dh2._build.request import Request
from dh2._storage import container, stored


def new_id() -> str:
    return secrets.token_hex(12)


def key_of(mesh: Mesh, request: Request) -> str:
    digest = hashlib.sha256(json.dumps([request.as_json(), mesh.vertices.shape]).encode())
    for array in (mesh.vertices, mesh.elements):
        digest.update(array.data)
    return digest.hexdigest()[:40]


class Store:
    def __init__(self, root: Path) -> None:
        self.root = root.expanduser().absolute()
        self._lock = FileLock(self.root / "lock", thread_local=False)
        try:
            self.root.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._lock.acquire(timeout=1)  # a server that was just killed may take a moment to let go
            for folder in ("meshes", "requests", "operators", "plans"):
                (self.root / folder).mkdir(exist_ok=True)
        except Timeout:
            raise InputError(
                f"The data directory {self.root} is in use by another dh2 server. "
                "Stop that, or give another --data-dir."
            ) from None
        except OSError as error:
            raise InputError(
                f"Cannot use {self.root} as the data directory: {error.strerror}. Give another --data-dir."
            ) from None
        container.sync_folder(self.root)
        for folder in ("meshes", "requests", "operators", "plans"):
            self.drop_partial(folder)
        claimed = {key for _, key in self.claims()}
        for folder in ("requests", "plans"):
            for (key,) in self._names(folder, "([0-9a-f]{40})"):
                if key not in claimed:
                    self.remove_request(key)

    def close(self) -> None:
        self._lock.release()

    def _names(self, folder: str, pattern: str) -> list[tuple[str, ...]]:
        """Oldest first."""
        paths = sorted((self.root / folder).glob("*.dh2"), key=lambda path: path.stat().st_mtime_ns)
        return [match.groups() for path in paths if (match := re.fullmatch(pattern, path.stem))]

    def _remove(self, path: Path) -> None:
        path.unlink(missing_ok=True)
        container.sync_folder(path.parent)

    def drop_partial(self, folder: str) -> None:
        for path in (self.root / folder).glob(f".*{container.PARTIAL}"):
            path.unlink(missing_ok=True)

    def mesh_path(self, name: str) -> Path:
        return self.root / "meshes" / f"{name}.dh2"

    def mesh_ids(self) -> list[str]:
        return [name for (name,) in self._names("meshes", "([0-9a-f]{24})")]

    def remove_mesh(self, name: str) -> None:
        self._remove(self.mesh_path(name))

    def request_path(self, key: str) -> Path:
        return self.root / "requests" / f"{key}.dh2"

    def plan_path(self, key: str) -> Path:
        return self.root / "plans" / f"{key}.dh2"

    def read_request(self, key: str) -> tuple[Mesh, Request]:
        """The Plan's file has a second copy, from which a damaged request is mended."""
        try:
            return _read_request(self.request_path(key))
        except (container.DamagedFileError, FileNotFoundError) as damage:
            try:
                mesh, request = _read_request(self.plan_path(key))
            except (container.DamagedFileError, FileNotFoundError):
                cause = damage if isinstance(damage, InputError) else "Its file is missing."
                raise InputError(f"The stored request cannot be read. {cause} Post it again.") from None
        self.write_request(key, mesh, request)
        return mesh, request

    def write_request(self, key: str, mesh: Mesh, request: Request) -> None:
        rows, columns = request.shape(mesh)
        stored.write_request(self.request_path(key), mesh, request, size=columns, rows=rows)

    def remove_request(self, key: str) -> None:
        self._remove(self.plan_path(key))
        self._remove(self.request_path(key))

    def _claim_path(self, name: str, key: str) -> Path:
        return self.root / "operators" / f"{name}-{key}.dh2"

    def claims(self) -> list[tuple[str, ...]]:
        return self._names("operators", "([0-9a-f]{24})-([0-9a-f]{40})")

    def write_claim(self, name: str, key: str) -> None:
        container.write(self._claim_path(name, key), {"created": time.time()})

    def remove_claim(self, name: str, key: str) -> None:
        self._remove(self._claim_path(name, key))


def header(path: Path) -> dict[str, Any]:
    with container.reading(path) as reader:
        return dict(reader.content)


def _read_request(path: Path) -> tuple[Mesh, Request]:
    with container.reading(path) as reader:
        return stored.stored_mesh(reader), stored.stored_request(reader)
