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


def _geometry(
    vertices: Any, triangles: Any, wavenumber: Any, *, mesh: Any, segments: Any, mesh_id: str | None
) -> dict[str, Any]:
    """The mesh and the wave number, from any of the ways to give them."""
    if hasattr(vertices, "elements"):  # as in build(mesh, wavenumber)
        mesh = vertices
        if wavenumber is None:
            wavenumber = triangles

    labels = {}
    if mesh is not None:
        vertices = mesh.vertices
        triangles = mesh.elements
        labels["nodes"] = mesh.nodes if getattr(mesh, "order", 1) > 1 else None
        labels["tags"] = mesh.tags if mesh.tags.any() else None
        labels["parts"] = mesh.parts if mesh.tags.any() or mesh.parts else None

    first_rows = triangles[:1] if isinstance(triangles, list) else triangles
    if segments is None and np.shape(first_rows)[1:] == (2,):
        segments = triangles
        triangles = None
    arrays = {"vertices": vertices, "triangles": triangles, "segments": segments, "id": mesh_id}
    return {"mesh": arrays | labels, "wavenumber": wavenumber}


class Client:
    """A connection to a dh2 server. Use it in a `with` block, or `close` it.

    Its methods raise `ServerError` for all that the server refuses. In their examples, `client` is one of these.

    Parameters
    ----------
    url : str
    api_key : str, optional
        `DH2_API_KEY`, unless given.
    patience : float
        The seconds for which a server that has answered once is waited for, when it is busy or away.
    timeout : float or None
        The seconds of silence within a call that are an error.

    Raises
    ------
    ValueError
        If the key has a control character, or the timeout is not positive.

    Examples
    --------
    >>> with dh2_client.Client(url) as own:
    ...     G = own.build(dh2.shapes.circle(40), 2)
    >>> G.shape
    (40, 40)
    """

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
        """Close the connection. What is on the server stays, and a further call opens another.

        Examples
        --------
        >>> client.close()
        >>> isinstance(client.meshes(), list)
        True
        """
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
        """Build as `dh2.build` does, and wait. A build that fails, or that Ctrl-C interrupts, is deleted.

        Parameters
        ----------
        vertices, triangles, wavenumber
            The arrays of `dh2.Mesh`, and κ. Or else a mesh, and κ.
        mesh, segments, mesh_id : optional
            Other ways to give the mesh: an object, the segments of a curve, or the id of an upload.
        operator, space, tolerance, interpolation : optional
            As for `dh2.build`.
        progress : bool or callable, optional
            Whether to show a bar; or a function that gets the share done. With None it shows on a terminal.
        label : str, optional
            A note that its record shows.
        expires_in : float, optional
            The seconds after which the server deletes it.

        Returns
        -------
        RemoteOperator

        Raises
        ------
        ServerError
            If the request is refused, or the build fails.

        Examples
        --------
        >>> with client.build(dh2.shapes.circle(40), 2, operator="double_layer") as K:
        ...     K.error_estimate < K.tolerance
        True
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
        """Find the memory that an operator would take on the server, without building it.

        Parameters
        ----------
        vertices, triangles, wavenumber, mesh, segments, mesh_id, **request
            As for `build`.

        Returns
        -------
        int
            Bytes.

        Examples
        --------
        >>> client.estimate(dh2.shapes.sphere(20), 4) > client.estimate(dh2.shapes.sphere(10), 2)
        True
        """
        body = _geometry(vertices, triangles, wavenumber, mesh=mesh, segments=segments, mesh_id=mesh_id)
        return int(self._connection.post_json("/v1/estimates", body | request).json()["bytes"])

    def operator(self, operator_id: str, *, progress: Progress = None) -> RemoteOperator:
        """Take up an operator that was built before, by anyone, and wait until it is ready.

        Parameters
        ----------
        operator_id : str
        progress : bool or callable, optional
            Whether to show a bar; or a function that gets the share done. With None it shows on a terminal.

        Returns
        -------
        RemoteOperator

        Raises
        ------
        ServerError
            If the id is unknown, or its build failed.

        Examples
        --------
        >>> G = client.build(dh2.shapes.circle(40), 2)
        >>> client.operator(G.id).shape
        (40, 40)
        """
        return self._awaited(
            self._connection.send("GET", f"/v1/operators/{quote(operator_id, safe='')}").json(), progress
        )

    def operators(self) -> list[dict[str, Any]]:
        """List the server's operators.

        Returns
        -------
        list of dict
            Their records.

        Examples
        --------
        >>> G = client.build(dh2.shapes.circle(40), 2)
        >>> G.id in [record["id"] for record in client.operators()]
        True
        """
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
        max_edge: float | None = None,
        label: str | None = None,
        expires_in: float | None = None,
    ) -> dict[str, Any]:
        """Have the server read, repair and keep a mesh file.

        Parameters
        ----------
        path : str or path
        scale : float
            What the coordinates are multiplied by.
        max_edge : float, optional
            The longest edge allowed, after scaling. A CAD file is meshed to suit it, and any other is refined.
        label : str, optional
            A note that its record shows.
        expires_in : float, optional
            The seconds after which the server deletes it.

        Returns
        -------
        dict
            Its record, with the `id` for `mesh_id` and the `report`.

        Raises
        ------
        ValueError
            If the path is a folder.
        ServerError
            If the file cannot be read as a mesh.

        Examples
        --------
        >>> np.savez("triangle.npz", vertices=np.eye(3), triangles=[[0, 1, 2]])
        >>> upload = client.upload_mesh("triangle.npz")
        >>> upload["element_count"]
        1
        """
        if Path(path).is_dir():
            raise ValueError(
                f"{os.fspath(path)!r} is a folder, and an upload is one file. "
                "Convert it with `dh2 mesh FOLDER --output mesh.vtu`, and upload that."
            )
        query = {
            "name": Path(path).name,
            "scale": scale,
            "max_edge": max_edge,
            "label": label,
            "expires_in": expires_in,
        }
        headers = {"Content-Type": "application/octet-stream"}
        return dict(self._connection.send("POST", "/v1/meshes", Path(path).read_bytes(), headers, **query).json())

    def meshes(self) -> list[dict[str, Any]]:
        """List the server's uploads.

        Returns
        -------
        list of dict
            Their records.

        Examples
        --------
        >>> np.savez("triangle.npz", vertices=np.eye(3), triangles=[[0, 1, 2]])
        >>> upload = client.upload_mesh("triangle.npz")
        >>> upload["id"] in [record["id"] for record in client.meshes()]
        True
        """
        return list(self._connection.send("GET", "/v1/meshes").json())

    def mesh_arrays(self, mesh_id: str) -> dict[str, Any]:
        """Fetch an upload as it was repaired, which is how its unknowns are numbered.

        Parameters
        ----------
        mesh_id : str

        Returns
        -------
        dict
            The keywords of `dh2.Mesh`: `vertices`, `triangles` or `segments`, `tags`, and perhaps `parts` and `nodes`.

        Examples
        --------
        >>> np.savez("triangle.npz", vertices=np.eye(3), triangles=[[0, 1, 2]])
        >>> upload = client.upload_mesh("triangle.npz")
        >>> dh2.Mesh(**client.mesh_arrays(upload["id"]))
        <Mesh of 3 vertices and 1 triangles>
        """
        return mesh_keywords(self._connection.send("GET", f"/v1/meshes/{quote(mesh_id, safe='')}/arrays"))

    def delete_mesh(self, mesh_id: str) -> None:
        """Delete an upload. Operators and studies that were made from it keep working.

        Parameters
        ----------
        mesh_id : str

        Raises
        ------
        ServerError
            If the id is unknown.

        Examples
        --------
        >>> np.savez("triangle.npz", vertices=np.eye(3), triangles=[[0, 1, 2]])
        >>> upload = client.upload_mesh("triangle.npz")
        >>> client.delete_mesh(upload["id"])
        >>> upload["id"] in [record["id"] for record in client.meshes()]
        False
        """
        self._connection.send("DELETE", f"/v1/meshes/{quote(mesh_id, safe='')}")

    def start_study(
        self, case: Mapping[str, Any], *, label: str | None = None, expires_in: float | None = None
    ) -> RemoteStudy:
        """Have the server solve a case, as `dh2 solve` would. It returns at once.

        Parameters
        ----------
        case : mapping
            With the keys of a TOML case. A mesh file that it names is uploaded for the purpose.
        label : str, optional
            A note that its record shows.
        expires_in : float, optional
            The seconds after which the server deletes it.

        Returns
        -------
        RemoteStudy

        Raises
        ------
        ServerError
            If the case is wrong, or too large.

        Examples
        --------
        >>> ball = {"shape": "ellipsoid", "size": [1, 1, 1], "max_edge": 0.5}
        >>> study = client.start_study({"mesh": ball, "boundary": {"velocity": 0.001}, "frequencies": [50]})
        >>> len(study.wait())
        1
        """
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
        """Take up a study that was started before, by anyone.

        Parameters
        ----------
        study_id : str

        Returns
        -------
        RemoteStudy

        Raises
        ------
        ServerError
            If the id is unknown.

        Examples
        --------
        >>> study = client.start_study(case)
        >>> client.study(study.id).record["frequencies"]
        1
        """
        return RemoteStudy(
            self._connection, self._connection.send("GET", f"/v1/studies/{quote(study_id, safe='')}").json()
        )

    def studies(self) -> list[dict[str, Any]]:
        """List the server's studies.

        Returns
        -------
        list of dict
            Their records, without frequencies and files.

        Examples
        --------
        >>> study = client.start_study(case)
        >>> study.id in [record["id"] for record in client.studies()]
        True
        """
        return list(self._connection.send("GET", "/v1/studies").json())
