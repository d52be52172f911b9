"""The server as a whole: its meshes, its operators and its studies."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
from numpy.typing import ArrayLike

from dh2_client._connection import Connection, ServerError, mesh_keywords, warn
from dh2_client._operator import RemoteOperator
from dh2_client._progress import Progress, progress_line
from dh2_client._study import RemoteStudy

_UPLOAD_SECONDS = 3600  # a study keeps a copy of its mesh, so an upload is for the moment


def _geometry(vertices: Any, triangles: Any, wavenumber: Any, **named: Any) -> dict[str, Any]:
    """The mesh and the wave number, from any of the ways to give them."""
    mesh, segments = named["mesh"], named["segments"]
    if hasattr(vertices, "elements"):
        mesh, wavenumber = vertices, triangles if wavenumber is None else wavenumber
    more = {}
    if mesh is not None:
        vertices, triangles = mesh.vertices, mesh.elements
        more = {
            "tags": mesh.tags if mesh.tags.any() else None,
            "parts": mesh.parts if mesh.tags.any() or mesh.parts else None,
        }
    if segments is None and np.asarray(triangles[:1] if isinstance(triangles, list) else triangles).shape[1:] == (2,):
        triangles, segments = None, triangles
    arrays = {"vertices": vertices, "triangles": triangles, "segments": segments, "id": named["mesh_id"]}
    return {"mesh": arrays | more, "wavenumber": wavenumber}


class Client:
    """`api_key` is `DH2_API_KEY` unless given. A server that has answered once is waited for, when it is busy or away,
    for `patience` seconds. One that stays silent for `timeout` seconds within a call is an error."""

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        *,
        api_key: str | None = None,
        patience: float = 120,
        timeout: float | None = 900,
    ) -> None:
        self._connection = Connection(url, api_key or os.environ.get("DH2_API_KEY"), patience, timeout)

    def close(self) -> None:
        self._connection.close()

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def build(
        self,
        vertices: Any = None,
        triangles: ArrayLike | None = None,
        wavenumber: complex | None = None,
        *,
        mesh: Any = None,
        segments: ArrayLike | None = None,
        mesh_id: str | None = None,
        operator: str | Mapping[str, Any] | None = None,
        space: str | Sequence[str] | None = None,
        tolerance: float | None = None,
        interpolation: Mapping[str, float] | None = None,
        progress: Progress = None,
        label: str | None = None,
        expires_in: float | None = None,
    ) -> RemoteOperator:
        """Build as `dh2.build` does, from a mesh or from its arrays, and wait.

        The progress bar shows on a terminal, unless told. A build that fails, or that Ctrl-C interrupts, is deleted.
        """
        body = _geometry(vertices, triangles, wavenumber, mesh=mesh, segments=segments, mesh_id=mesh_id)
        body |= {"operator": operator, "space": space, "tolerance": tolerance, "interpolation": interpolation}
        record = self._connection.post_json("/v1/operators", body | {"label": label, "expires_in": expires_in}).json()
        try:
            ready = self._awaited(record, progress)
        except BaseException:
            self._connection.send_briefly("DELETE", f"/v1/operators/{record['id']}")
            raise
        warn(ready.warnings)
        return ready

    def estimate(
        self,
        vertices: Any = None,
        triangles: ArrayLike | None = None,
        wavenumber: complex | None = None,
        *,
        mesh: Any = None,
        segments: ArrayLike | None = None,
        mesh_id: str | None = None,
        **request: Any,
    ) -> int:
        """The bytes that `build` would take on the server."""
        body = _geometry(vertices, triangles, wavenumber, mesh=mesh, segments=segments, mesh_id=mesh_id)
        return int(self._connection.post_json("/v1/estimates", body | request).json()["bytes"])

    def operator(self, operator_id: str, *, progress: Progress = None) -> RemoteOperator:
        """One that was built before, by anyone."""
        return self._awaited(
            self._connection.send("GET", f"/v1/operators/{quote(operator_id, safe='')}").json(), progress
        )

    def operators(self) -> list[dict[str, Any]]:
        return list(self._connection.send("GET", "/v1/operators").json())

    def _awaited(self, record: dict[str, Any], progress: Progress) -> RemoteOperator:
        with progress_line("Building", progress) as show:
            show(record)
            while record["state"] == "building":
                record = self._connection.send("GET", f"/v1/operators/{record['id']}", wait=0.5).json()
                show(record)
        if record["state"] == "failed":
            raise ServerError(f"The build failed: {record['error']}")
        return RemoteOperator(self._connection, record)

    def upload_mesh(
        self,
        path: str | os.PathLike[str],
        *,
        scale: float = 1.0,
        label: str | None = None,
        expires_in: float | None = None,
    ) -> dict[str, Any]:
        """Its record, with the `id` for `mesh_id` and the `report`."""
        if Path(path).is_dir():
            raise ValueError(
                f"{os.fspath(path)!r} is a folder, and an upload is one file. "
                "Convert it with `dh2 mesh FOLDER --output mesh.vtu`, and upload that."
            )
        query = {"name": Path(path).name, "scale": scale, "label": label, "expires_in": expires_in}
        headers = {"Content-Type": "application/octet-stream"}
        return dict(self._connection.send("POST", "/v1/meshes", Path(path).read_bytes(), headers, **query).json())

    def meshes(self) -> list[dict[str, Any]]:
        return list(self._connection.send("GET", "/v1/meshes").json())

    def mesh_arrays(self, mesh_id: str) -> dict[str, Any]:
        """The keywords of `dh2.Mesh`: `vertices`, `triangles` or `segments`, `tags`, and `parts` if it has any."""
        return mesh_keywords(self._connection.send("GET", f"/v1/meshes/{quote(mesh_id, safe='')}/arrays"))

    def delete_mesh(self, mesh_id: str) -> None:
        self._connection.send("DELETE", f"/v1/meshes/{quote(mesh_id, safe='')}")

    def start_study(
        self, case: Mapping[str, Any], *, label: str | None = None, expires_in: float | None = None
    ) -> RemoteStudy:
        """`case` has the keys of a TOML case. A mesh file that it names is uploaded for the purpose."""
        mesh = case.get("mesh")
        mesh = {"file": mesh} if isinstance(mesh, str | os.PathLike) else mesh
        body = {**case, **{name: value for name, value in (("label", label), ("expires_in", expires_in)) if value}}
        if not (isinstance(mesh, Mapping) and "file" in mesh):
            return RemoteStudy(self._connection, self._connection.post_json("/v1/studies", body).json())
        upload = self.upload_mesh(mesh["file"], scale=mesh.get("scale", 1.0), expires_in=_UPLOAD_SECONDS)["id"]
        try:
            rest = {name: value for name, value in mesh.items() if name not in ("file", "scale")}
            return self.start_study(body | {"mesh": rest | {"id": upload}})
        finally:
            self._connection.send_briefly("DELETE", f"/v1/meshes/{upload}")

    def study(self, study_id: str) -> RemoteStudy:
        return RemoteStudy(
            self._connection, self._connection.send("GET", f"/v1/studies/{quote(study_id, safe='')}").json()
        )

    def studies(self) -> list[dict[str, Any]]:
        return list(self._connection.send("GET", "/v1/studies").json())
