"""The server as a whole: its meshes and its operators."""

import contextlib
import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
from numpy.typing import ArrayLike

from dh2_client._connection import Connection, ServerError
from dh2_client._operator import RemoteOperator
from dh2_client._progress import progress_line


def _mesh(
    vertices: ArrayLike | None, triangles: ArrayLike | None, segments: ArrayLike | None, mesh_id: str | None
) -> dict[str, Any]:
    if segments is None and np.asarray(triangles[:1] if isinstance(triangles, list) else triangles).shape[1:] == (2,):
        triangles, segments = None, triangles
    return {"vertices": vertices, "triangles": triangles, "segments": segments, "id": mesh_id}


class Client:
    """`api_key` is `DH2_API_KEY` unless given. A server that has answered once is waited for, when it
    is busy or away, for `patience` seconds."""

    def __init__(
        self, url: str = "http://127.0.0.1:8000", *, api_key: str | None = None, patience: float = 120
    ) -> None:
        self._connection = Connection(url, api_key or os.environ.get("DH2_API_KEY"), patience)

    def close(self) -> None:
        self._connection.close()

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def build(
        self,
        vertices: ArrayLike | None = None,
        triangles: ArrayLike | None = None,
        wavenumber: complex | None = None,
        *,
        segments: ArrayLike | None = None,
        mesh_id: str | None = None,
        operator: str | Mapping[str, Any] | None = None,
        space: str | Sequence[str] | None = None,
        tolerance: float | None = None,
        interpolation: Mapping[str, float] | None = None,
        progress: bool | None = None,
    ) -> RemoteOperator:
        """Build as `dh2.build` does, and wait. The progress bar shows on a terminal, unless told.

        A build that fails, or that Ctrl-C interrupts, is deleted.
        """
        request = {
            "wavenumber": wavenumber,
            "operator": operator,
            "space": space,
            "tolerance": tolerance,
            "interpolation": interpolation,
        }
        record = self._connection.post_json(
            "/v1/operators", {"mesh": _mesh(vertices, triangles, segments, mesh_id), **request}
        ).json()
        try:
            ready = self._awaited(record, progress)
        except (KeyboardInterrupt, _BuildError):
            with contextlib.suppress(ServerError):
                self._connection.send("DELETE", f"/v1/operators/{record['id']}")
            raise
        for message in ready.warnings:
            warnings.warn(message, stacklevel=2)
        return ready

    def estimate(
        self,
        vertices: ArrayLike | None = None,
        triangles: ArrayLike | None = None,
        wavenumber: complex | None = None,
        *,
        segments: ArrayLike | None = None,
        mesh_id: str | None = None,
        **request: Any,
    ) -> int:
        """The bytes that `build` would take on the server."""
        body = {"mesh": _mesh(vertices, triangles, segments, mesh_id), "wavenumber": wavenumber, **request}
        return int(self._connection.post_json("/v1/estimates", body).json()["bytes"])

    def operator(self, operator_id: str, *, progress: bool | None = None) -> RemoteOperator:
        """One that was built before, by anyone."""
        return self._awaited(
            self._connection.send("GET", f"/v1/operators/{quote(operator_id, safe='')}").json(), progress
        )

    def operators(self) -> list[dict[str, Any]]:
        return list(self._connection.send("GET", "/v1/operators").json())

    def _awaited(self, record: dict[str, Any], progress: bool | None) -> RemoteOperator:
        with progress_line("Building", progress) as show:
            while record["state"] == "building":
                record = self._connection.send("GET", f"/v1/operators/{record['id']}", wait=0.5).json()
                show(record["progress"])
        if record["state"] == "failed":
            raise _BuildError(f"The build failed: {record['error']}")
        return RemoteOperator(self._connection, record)

    def upload_mesh(self, path: str | os.PathLike[str], *, scale: float = 1.0) -> dict[str, Any]:
        """Its record, with the `id` for `mesh_id` and the `report`."""
        if Path(path).is_dir():
            raise ValueError(
                f"{os.fspath(path)!r} is a folder, and an upload is one file. "
                "Convert it with `dh2 mesh FOLDER --output mesh.vtu`, and upload that."
            )
        headers = {"Content-Type": "application/octet-stream"}
        return dict(
            self._connection.send(
                "POST", "/v1/meshes", Path(path).read_bytes(), headers, name=Path(path).name, scale=scale
            ).json()
        )

    def meshes(self) -> list[dict[str, Any]]:
        return list(self._connection.send("GET", "/v1/meshes").json())

    def mesh_arrays(self, mesh_id: str) -> dict[str, Any]:
        """The keywords of `dh2.Mesh`: `vertices`, `triangles` or `segments`, `tags`, and `parts` if it has any."""
        arrays = self._connection.send("GET", f"/v1/meshes/{quote(mesh_id, safe='')}/arrays").json()
        parts = {name: np.array(members) for name, members in arrays.pop("parts", {}).items()}
        return {name: np.array(values) for name, values in arrays.items()} | ({"parts": parts} if parts else {})

    def delete_mesh(self, mesh_id: str) -> None:
        self._connection.send("DELETE", f"/v1/meshes/{quote(mesh_id, safe='')}")


class _BuildError(ServerError):
    pass
