"""The data directory. Every file is a dh2 container, written atomically.

    meshes/ID.dh2          an uploaded mesh
    requests/KEY.dh2       a mesh and a request; the key is their digest
    operators/ID-KEY.dh2   one caller's claim on a request, with its label and its names for the mesh's parts
    plans/KEY.dh2          the built operator: a cache; with plans/KEY/ for the parts of several ranks
    figures/KEY.dh2        the figures of a Plan that was dropped for want of room
    studies/ID/            a study
    used.dh2               when each id was last used
    key.dh2                the digest of a generated API key

A request is written before its first claim and removed after its last, so a crash leaves at worst
a request without claims, which the next start removes. Names are made here, never by a caller.
A file of a later format is never replaced or removed.
"""

import contextlib
import hashlib
import json
import re
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from dh2 import InputError, Mesh, Operator
from dh2._hosting import Parts, Request, container, stored, with_parts
from dh2_server.notes import Notes
from dh2_server.sites import Site

UNREADABLE = (container.DamagedFileError, FileNotFoundError)

# In a study's folder
STUDY = "study.dh2"
ENDED = "ended.dh2"
FILES = "files"

_FOLDERS = ("meshes", "requests", "operators", "plans", "figures", "studies")


def key_of(mesh: Mesh, request: Request) -> str:
    digest = hashlib.sha256(json.dumps([request.as_json(), mesh.vertices.shape]).encode())
    for array in (mesh.vertices, mesh.elements):
        digest.update(array.data)
    if mesh.order > 1:
        digest.update(mesh.nodes.tobytes())
    return digest.hexdigest()[:40]


class Store:
    def __init__(self, root: Path, site: Site) -> None:
        self.site = site
        self.root = root.expanduser().absolute()
        self._lock = FileLock(self.root / "lock", thread_local=False)
        self._open()
        self._clear_up()
        self._used: dict[str, float] = {}
        with contextlib.suppress(InputError, OSError):
            self._used = header(self.root / "used.dh2")

    def _open(self) -> None:
        try:
            self.root.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._lock.acquire(timeout=1)  # a server that was just killed may take a moment to let go
            for folder in _FOLDERS:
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

    def _clear_up(self) -> None:
        """Remove what a crash has left."""
        for folder in (".", *_FOLDERS):
            self.drop_partial(folder)
        claimed = {key for _, key in self.claims()}
        for folder in ("requests", "plans", "figures"):
            for (key,) in self._names(folder, r"([0-9a-f]{40})(?:\.\d+)?"):
                if key not in claimed:
                    self.remove_request(key)

    def close(self) -> None:
        self._lock.release()

    def _names(self, folder: str, pattern: str) -> list[tuple[str, ...]]:
        """Oldest first."""
        paths = sorted((self.root / folder).glob("*.dh2"), key=lambda path: path.stat().st_mtime_ns)
        return [match.groups() for path in paths if (match := re.fullmatch(pattern, path.stem))]

    def drop_partial(self, folder: str, key: str = "") -> None:
        for path in (self.root / folder).glob(f".{key}*{container.PARTIAL}"):
            path.unlink(missing_ok=True)

    def notes(self, name: str, path: Path) -> Notes:
        """A file that cannot be read still has its time."""
        content: dict[str, Any] = {}
        with contextlib.suppress(InputError):
            content = header(path)
        notes = Notes.of(content, path.stat().st_mtime)
        notes.used = self._used.get(name, 0.0)
        return notes

    def write_used(self, used: dict[str, float]) -> None:
        if used != self._used:
            container.write(self.root / "used.dh2", used)
            self._used = used

    def mesh_path(self, name: str) -> Path:
        return self.root / "meshes" / f"{name}.dh2"

    def mesh_ids(self) -> list[str]:
        return [name for (name,) in self._names("meshes", "([0-9a-f]{24})")]

    def request_path(self, key: str) -> Path:
        return self.root / "requests" / f"{key}.dh2"

    def plan_path(self, key: str) -> Path:
        """Beside a later release's Plan, ours has another name."""
        path = self.root / "plans" / f"{key}.dh2"
        try:
            container.check_ours(path)
        except container.LaterFormatError:
            return path.with_name(f"{key}.{container.FORMAT}.dh2")
        return path

    def _figures_path(self, key: str) -> Path:
        return self.root / "figures" / f"{key}.dh2"

    def figures(self, key: str) -> tuple[dict[str, Any], int]:
        """Of the Plan, with the bytes of its file; 0 if it was dropped."""
        path = self.plan_path(key)
        if not path.exists():
            with container.reading(self._figures_path(key)) as reader:
                return stored.stored_figures(reader), 0
        with container.reading(path) as reader:
            figures = self.site.figures(reader)
        return figures, path.stat().st_size + figures.get("on_disk", 0)

    def read_operator(self, key: str) -> Operator:
        return self.site.read(self.plan_path(key))

    def drop_plan(self, key: str) -> None:
        with contextlib.suppress(*UNREADABLE):
            figures = {name: value for name, value in self.figures(key)[0].items() if name != "parts"}
            self.read_request(key)  # while there is a second copy to mend it from
            container.write(self._figures_path(key), {"plan": figures})
        remove(self.plan_path(key))
        self.remove_parts(key)

    def remove_parts(self, key: str) -> None:
        """Those of a Plan for several ranks."""
        self.site.remove_parts(self.plan_path(key))

    def read_request(self, key: str) -> tuple[Mesh, Request]:
        """The Plan's file has a second copy, from which a damaged request is mended."""
        try:
            return _read_request(self.request_path(key))
        except UNREADABLE as damage:
            try:
                mesh, request = _read_request(self.plan_path(key))
            except UNREADABLE:
                cause = damage if isinstance(damage, InputError) else "Its file is missing."
                raise InputError(f"The stored request cannot be read. {cause} Post it again.") from None
        self.write_request(key, mesh, request)
        return mesh, request

    def write_request(self, key: str, mesh: Mesh, request: Request, expected: int = 0) -> None:
        rows, columns = request.shape(mesh)
        stored.write_request(self.request_path(key), mesh, request, size=columns, rows=rows, bytes=expected)

    def remove_request(self, key: str) -> None:
        self.remove_parts(key)
        for path in (self.plan_path(key), self._figures_path(key), self.request_path(key)):
            with contextlib.suppress(container.LaterFormatError):
                remove(path)

    def claim_path(self, name: str, key: str) -> Path:
        return self.root / "operators" / f"{name}-{key}.dh2"

    def claims(self) -> list[tuple[str, ...]]:
        return self._names("operators", "([0-9a-f]{24})-([0-9a-f]{40})")

    def write_claim(self, name: str, key: str, notes: Notes, mesh: Mesh) -> None:
        """Callers whose meshes differ only in their tags and parts share a request."""
        arrays = stored.mesh_arrays(mesh)[2:5] if mesh.parts or mesh.tags.any() else []
        container.write(
            self.claim_path(name, key), notes.stored() | {"names": list(mesh.parts), "own": bool(arrays)}, arrays
        )

    def claimed_mesh(self, name: str, key: str) -> Mesh:
        """With the tags and parts of that caller, if the claim is new enough to say them."""
        mesh, _ = self.read_request(key)
        with container.reading(self.claim_path(name, key)) as reader:
            if "own" not in reader.content:
                return mesh
            if not reader.content["own"]:
                return with_parts(mesh, np.zeros_like(mesh.tags), Parts.of())
            return with_parts(mesh, reader.array(0), Parts(reader.content["names"], reader.array(1), reader.array(2)))


def remove(path: Path) -> None:
    container.check_ours(path)
    path.unlink(missing_ok=True)
    container.sync_folder(path.parent)


def header(path: Path) -> dict[str, Any]:
    with container.reading(path) as reader:
        return dict(reader.content)


def _read_request(path: Path) -> tuple[Mesh, Request]:
    with container.reading(path) as reader:
        return stored.stored_mesh(reader), stored.stored_request(reader)
