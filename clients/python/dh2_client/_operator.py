"""An operator on a server, with the methods of `dh2.Operator`."""

import contextlib
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse.linalg import LinearOperator

from dh2_client._connection import NPY, Connection, ServerError, from_npy

Array = NDArray[Any]

_RAW = {"Content-Type": "application/octet-stream"}
_MOST_VECTORS, _MOST_BYTES = 256, 256 << 20  # in one request
_SOLVE_ATTEMPTS = 3


@dataclass(frozen=True)
class Solution:
    """`iterations` and `residual` are arrays if there were several right-hand sides."""

    x: Array
    converged: bool
    iterations: Any
    residual: Any
    warnings: tuple[str, ...]


def _density(values: ArrayLike | None) -> dict[str, Array] | None:
    return None if values is None else {"real": np.real(np.asarray(values)), "imag": np.imag(np.asarray(values))}


class RemoteOperator(LinearOperator):
    """It stays on the server until `delete`, or the end of a `with` block."""

    def __init__(self, connection: Connection, record: dict[str, Any]) -> None:
        super().__init__(np.complex128, tuple(record["shape"]))  # type: ignore[call-arg]
        self._connection, self._path = connection, f"/v1/operators/{record['id']}"
        self.record = record
        self.id: str = record["id"]
        self.device: str = record["device"]
        self.nbytes: int = record["bytes"]
        self.error_estimate: float = record["error_estimate"]
        self.build_seconds: float = record["build_seconds"]
        self.warnings: tuple[str, ...] = tuple(record["warnings"])

    def delete(self) -> None:
        try:
            self._connection.send("DELETE", self._path)
        except ServerError as error:
            if error.status != 404:
                raise

    def __enter__(self) -> "RemoteOperator":
        return self

    def __exit__(self, *_: object) -> None:
        self.delete()

    def _rows(self, x: ArrayLike, mode: str = "normal") -> Array:
        """Checked here, since raw bytes of twice the length would pass for two vectors."""
        array, size = np.asarray(x), self.shape[mode == "normal"]
        if array.ndim not in (1, 2) or len(array) != size:
            raise ValueError(
                f"The vector has the wrong length: its shape is {array.shape}, "
                f"and this operator needs ({size},) or ({size}, k)."
            )
        return np.ascontiguousarray(np.atleast_2d(array.T), "<c16")

    def apply(self, x: ArrayLike, mode: str = "normal") -> Array:
        """The product with an (N,) or (N, k) array."""
        rows, step = self._rows(x, mode), int(np.clip(_MOST_BYTES // (16 * max(self.shape)), 1, _MOST_VECTORS))
        results = np.empty((len(rows), self.shape[mode != "normal"]), np.complex128)
        for first in range(0, len(rows), step):
            answer = self._connection.send(
                "POST", f"{self._path}/matvec", rows[first : first + step].tobytes(), _RAW, mode=mode
            )
            results[first : first + step] = np.frombuffer(answer.content, "<c16").reshape(-1, results.shape[1])
        return np.asarray(results[0] if np.ndim(x) == 1 else results.T)

    # From SciPy 1.18 on, these get stacks of vectors or of matrices.
    def _matmat(self, x: Array, mode: str = "normal") -> Array:
        columns = np.moveaxis(np.asarray(x), -2, 0)
        return np.moveaxis(self.apply(columns.reshape(len(columns), -1), mode).reshape(-1, *columns.shape[1:]), 0, -2)

    def _rmatmat(self, x: Array) -> Array:
        return self._matmat(x, "adjoint")

    def _matvec(self, x: Array, mode: str = "normal") -> Array:
        if x.shape == (self.shape[mode == "normal"], 1):
            return self.apply(x, mode)
        return self._matmat(np.asarray(x)[..., None], mode)[..., 0]

    def _rmatvec(self, x: Array) -> Array:
        return self._matvec(x, "adjoint")

    def solve(
        self,
        b: ArrayLike,
        *,
        rtol: float | None = None,
        restart: int | None = None,
        max_iterations: int | None = None,
        callback: Callable[[int, float], object] | None = None,
        preconditioner: str | None = None,
    ) -> Solution:
        """GMRES on the server. Ctrl-C, or an exception from `callback(iteration, residual)`, cancels it."""
        body, settings = self._rows(b).tobytes(), {"rtol": rtol, "restart": restart, "max_iterations": max_iterations}
        for attempt in range(1, _SOLVE_ATTEMPTS + 1):
            record = self._connection.send(
                "POST", f"{self._path}/solve", body, _RAW, background=True, preconditioner=preconditioner, **settings
            ).json()
            try:
                record, x = self._follow(record, callback)
                break
            except ServerError as error:  # a restart forgets solves
                if error.status != 404 or attempt == _SOLVE_ATTEMPTS:
                    raise
        for message in record["warnings"]:
            warnings.warn(message, stacklevel=2)
        figures = [
            record[name] if np.ndim(b) == 1 else np.array(record["each"][name]) for name in ("iterations", "residual")
        ]
        return Solution(x.reshape(np.shape(b)), record["converged"], figures[0], figures[1], tuple(record["warnings"]))

    def _follow(
        self, record: dict[str, Any], callback: Callable[[int, float], object] | None
    ) -> tuple[dict[str, Any], Array]:
        path, lost = f"/v1/solves/{record['id']}", False
        try:
            while record["state"] == "running":
                record = self._connection.send("GET", path, wait=0.25 if callback else 5).json()
                if callback:
                    callback(record["iterations"], record["residual"])
            return record, from_npy(self._connection.send("GET", f"{path}/solution", headers={"Accept": NPY}))
        except ServerError as error:
            lost = error.status is None
            raise
        finally:
            if not lost:
                with contextlib.suppress(ServerError):
                    self._connection.send("DELETE", path)

    def _field(self, route: str, **body: Any) -> Array:
        return from_npy(self._connection.post_json(f"{self._path}/{route}", body, NPY))

    def plane_wave(self, direction: ArrayLike, *, derivative: bool = False) -> Array:
        return self._field("plane-wave", direction=direction, derivative=derivative)

    def point_source(self, position: ArrayLike, *, derivative: bool = False) -> Array:
        return self._field("point-source", position=position, derivative=derivative)

    def potential(
        self, points: ArrayLike, *, single_layer: ArrayLike | None = None, double_layer: ArrayLike | None = None
    ) -> Array:
        values = self._field(
            "potential", points=points, single_layer=_density(single_layer), double_layer=_density(double_layer)
        )
        return values.reshape(np.shape(points)[:-1] + values.shape[1:])

    def far_field(
        self, directions: ArrayLike, *, single_layer: ArrayLike | None = None, double_layer: ArrayLike | None = None
    ) -> Array:
        values = self._field(
            "far-field", directions=directions, single_layer=_density(single_layer), double_layer=_density(double_layer)
        )
        return values.reshape(np.shape(directions)[:-1] + values.shape[1:])
