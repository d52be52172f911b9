"""An operator on a server, with the methods of `dh2.Operator`."""

import functools
import importlib
import importlib.util
import math
from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse.linalg import LinearOperator

from dh2_client._connection import NPY, Connection, ServerError, from_npy, mesh_keywords, warn

Part = TypeVar("Part")
Array = NDArray[Any]
Callback = Callable[[int, float], object] | None

_RAW = {"Content-Type": "application/octet-stream"}
_SOLVE_ATTEMPTS = 3

# In one request
_MOST_VECTORS = 256
_MOST_BYTES = 256 << 20
_MOST_POINTS = 1_000_000
_MOST_DIRECTIONS = 100_000


@dataclass(frozen=True)
class Solution:
    """What `RemoteOperator.solve` found.

    Attributes
    ----------
    x : ndarray, shaped as the right-hand side was
    converged : bool
    iterations : int, or (k,) ndarray
    residual : float, or (k,) ndarray
        ‖b − Gx‖/‖b‖.
    warnings : tuple of str

    Examples
    --------
    >>> G = client.build(dh2.shapes.circle(40), 2)
    >>> solution = G.solve(np.ones(40))
    >>> solution.converged, solution.x.shape
    (True, (40,))
    """

    x: Array
    converged: bool
    iterations: Any
    residual: Any
    warnings: tuple[str, ...]


def _in_parts(call: Callable[[slice], Part], count: int, most: int) -> list[Part]:
    """Of at most so many items, and of fewer where the server finds them too many."""
    parts: list[Part] = []
    first = 0
    step = min(count, most)
    while first < count or not parts:
        try:
            parts.append(call(slice(first, first + step)))
            first += step
        except ServerError as error:
            if error.status != 413 or step <= 1:
                raise
            step = (step + 1) // 2
    return parts


def _table(values: Any) -> tuple[Any, bool]:
    """Rows of coordinates, and whether one came alone. What is no table is for the server to refuse."""
    if not hasattr(values, "__len__") or not hasattr(values, "__getitem__") or getattr(values, "ndim", 1) == 0:
        return [values], True
    alone = len(values) > 0 and np.isscalar(values[0])
    return [values] if alone else values, alone


class RemoteOperator(LinearOperator):
    """An operator on a server, where it stays until `delete`, or the end of a `with` block.

    It is a SciPy `LinearOperator`, with the methods and the attributes of `dh2.Operator`.

    Attributes
    ----------
    id : str
    record : dict
        The server's, from when it became ready.

    Examples
    --------
    >>> G = client.build(dh2.shapes.circle(40), 2)
    >>> (G @ np.ones(40)).shape
    (40,)
    """

    def __init__(self, connection: Connection, record: dict[str, Any]) -> None:
        super().__init__(np.complex128, tuple(record["shape"]))  # type: ignore[call-arg]
        self._connection = connection
        self._path = f"/v1/operators/{record['id']}"
        self.record = record
        self.id: str = record["id"]
        self.device: str = record["device"]
        self.nbytes: int = record["bytes"]
        self.error_estimate: float = record["error_estimate"]
        self.build_seconds: float = record["build_seconds"]
        self.warnings: tuple[str, ...] = tuple(record["warnings"])
        request = record["request"]
        self.wavenumber: complex = complex(*np.atleast_1d(request["wavenumber"]))
        self.space: str | tuple[str, ...] = (
            request["space"] if isinstance(request["space"], str) else tuple(request["space"])
        )
        self.tolerance: float | None = request.get("tolerance")

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy is another handle on the same operator."""
        return RemoteOperator, (self._connection, self.record)

    @functools.cached_property
    def mesh(self) -> Any:
        """A `dh2.Mesh`; or, where only the client is installed, an object with its arrays and parts.

        Examples
        --------
        >>> G = client.build(dh2.shapes.circle(40), 2)
        >>> G.mesh
        <Mesh of 40 vertices and 40 segments>
        """
        keywords: dict[str, Any] = {"parts": {}} | mesh_keywords(self._connection.send("GET", f"{self._path}/mesh"))
        if importlib.util.find_spec("dh2"):
            return importlib.import_module("dh2").Mesh(**keywords)
        elements: Any = keywords.get("triangles", keywords.get("segments"))
        corner_count = elements.shape[1]
        nodes = keywords.setdefault("nodes", keywords["vertices"][elements])
        order = nodes.shape[1] - 1 if corner_count == 2 else {3: 1, 6: 2, 10: 3, 15: 4}[nodes.shape[1]]
        return SimpleNamespace(**keywords, elements=elements, dimension=corner_count, order=order)

    @functools.cached_property
    def _unknowns(self) -> dict[str, Array]:
        listed = self._connection.send("GET", f"{self._path}/unknowns").json()
        return {side: np.array(each) for side, each in listed.items()}

    @property
    def row_unknowns(self) -> Array:
        """The element or the vertex that each row stands for.

        Examples
        --------
        >>> G = client.build(dh2.shapes.circle(40), 2)
        >>> G.row_unknowns[:3]
        array([0, 1, 2])
        """
        return self._unknowns["rows"]

    @property
    def column_unknowns(self) -> Array:
        """The element or the vertex that each column stands for.

        Examples
        --------
        >>> G = client.build(dh2.shapes.circle(40), 2)
        >>> G.column_unknowns[:3]
        array([0, 1, 2])
        """
        return self._unknowns["columns"]

    @property
    def owned(self) -> Array:
        """All the columns' numbers: a caller has all, however the server divides them.

        Examples
        --------
        >>> G = client.build(dh2.shapes.circle(40), 2)
        >>> len(G.owned)
        40
        """
        return np.arange(self.shape[1])

    @property
    def owned_rows(self) -> Array:
        """All the rows' numbers.

        Examples
        --------
        >>> G = client.build(dh2.shapes.circle(40), 2)
        >>> len(G.owned_rows)
        40
        """
        return np.arange(self.shape[0])

    def apply_owned(self, x: ArrayLike, mode: str = "normal") -> Array:
        """The same as `apply`, for programs that also run on ranks.

        Examples
        --------
        >>> G = client.build(dh2.shapes.circle(40), 2)
        >>> x = np.ones(40)
        >>> np.array_equal(G.apply_owned(x[G.owned]), G.apply(x))
        True
        """
        return self.apply(x, mode)

    def delete(self) -> None:
        """Remove it from the server. One that is gone already is no error.

        Examples
        --------
        >>> G = client.build(dh2.shapes.circle(40), 2)
        >>> G.delete()
        >>> G.id in [record["id"] for record in client.operators()]
        False
        """
        self._connection.delete(self._path)

    def __enter__(self) -> "RemoteOperator":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            self.delete()
        else:
            self._connection.send_briefly("DELETE", self._path)

    @property
    def _most_vectors(self) -> int:
        return int(np.clip(_MOST_BYTES // (16 * max(self.shape)), 1, _MOST_VECTORS))

    def _rows(self, x: ArrayLike, mode: str = "normal") -> Array:
        """Checked here, since raw bytes of twice the length would pass for two vectors."""
        array = np.asarray(x)
        size = self.shape[mode == "normal"]
        if array.ndim not in (1, 2) or len(array) != size:
            raise ValueError(
                f"The vector has the wrong length: its shape is {array.shape}, "
                f"and this operator needs ({size},) or ({size}, k)."
            )
        return np.ascontiguousarray(np.atleast_2d(array.T), "<c16")

    def apply(self, x: ArrayLike, mode: str = "normal") -> Array:
        """Multiply, as `dh2.Operator.apply` does.

        Parameters
        ----------
        x : (N,) or (N, k) array_like
        mode : {"normal", "transpose", "adjoint"}

        Returns
        -------
        (M,) or (M, k) complex ndarray

        Raises
        ------
        ValueError
            If x has the wrong length.

        Examples
        --------
        >>> G = client.build(dh2.shapes.circle(40), 2)
        >>> G.apply(np.ones((40, 3)), "adjoint").shape
        (40, 3)
        """
        rows = self._rows(x, mode)
        results = np.empty((len(rows), self.shape[mode != "normal"]), np.complex128)

        def multiply(part: slice) -> None:
            answer = self._connection.send("POST", f"{self._path}/matvec", rows[part].tobytes(), _RAW, mode=mode)
            results[part] = np.frombuffer(answer.content, "<c16").reshape(-1, results.shape[1])

        if len(rows):
            _in_parts(multiply, len(rows), self._most_vectors)
        return np.asarray(results[0] if np.ndim(x) == 1 else results.T)

    # From SciPy 1.18 on, these get stacks of vectors or of matrices.
    def _matmat(self, x: Array, mode: str = "normal") -> Array:
        columns = np.moveaxis(np.asarray(x), -2, 0)
        products = self.apply(columns.reshape(len(columns), math.prod(columns.shape[1:])), mode)
        return np.moveaxis(products.reshape(len(products), *columns.shape[1:]), 0, -2)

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
        callback: Callback = None,
        preconditioner: str | None = None,
    ) -> Solution:
        """Solve by GMRES on the server, as `dh2.Operator.solve` does.

        Parameters
        ----------
        b : (N,) or (N, k) array_like
        rtol, restart, max_iterations, preconditioner : optional
            As there.
        callback : callable, optional
            It gets an iteration and its residual a few times a second. Its exception, or Ctrl-C, cancels the solve.

        Returns
        -------
        Solution

        Examples
        --------
        >>> G = client.build(dh2.shapes.circle(40), 2)
        >>> G.solve(G.plane_wave([1, 0]), rtol=1e-3).residual <= 1e-3
        True
        """
        rows = self._rows(b)
        settings = {
            "rtol": rtol,
            "restart": restart,
            "max_iterations": max_iterations,
            "preconditioner": preconditioner,
        }
        parts = _in_parts(lambda part: self._solve(rows[part], settings, callback), len(rows), self._most_vectors)
        records = [record for record, _ in parts]
        x = np.column_stack([x for _, x in parts]).reshape(np.shape(b))
        notes = tuple(dict.fromkeys(message for record in records for message in record["warnings"]))
        warn(notes)
        iterations, residual = (
            records[0][name] if np.ndim(b) == 1 else np.concatenate([record["each"][name] for record in records])
            for name in ("iterations", "residual")
        )
        return Solution(x, all(record["converged"] for record in records), iterations, residual, notes)

    def _solve(self, rows: Array, settings: dict[str, Any], callback: Callback) -> tuple[dict[str, Any], Array]:
        attempt = 0
        while True:
            started = self._connection.send(
                "POST", f"{self._path}/solve", rows.tobytes(), _RAW, background=True, **settings
            )
            try:
                return self._follow(started.json(), callback)
            except ServerError as error:  # a restart forgets solves
                if error.status != 404 or (attempt := attempt + 1) == _SOLVE_ATTEMPTS:
                    raise

    def _follow(self, record: dict[str, Any], callback: Callback) -> tuple[dict[str, Any], Array]:
        path = f"/v1/solves/{record['id']}"
        try:
            while record["state"] == "running":
                record = self._connection.send("GET", path, wait=0.25 if callback else 5).json()
                if callback:
                    callback(record["iterations"], record["residual"])
            return record, from_npy(self._connection.send("GET", f"{path}/solution", headers={"Accept": NPY}))
        finally:
            self._connection.send_briefly("DELETE", path)

    def _ask(self, route: str, body: dict[str, Any], notes: list[str]) -> Array:
        answer = self._connection.post_json(f"{self._path}/{route}", body, {"Accept": NPY})
        notes += answer.headers.get_list("DH2-Warning")
        return from_npy(answer)

    def _loads(self, route: str, name: str, places: ArrayLike, derivative: bool) -> tuple[Array, list[str]]:
        table, alone = _table(places)
        notes: list[str] = []
        parts = _in_parts(
            lambda part: self._ask(route, {name: table[part], "derivative": derivative}, notes),
            len(table),
            self._most_vectors,
        )
        return parts[0].ravel() if alone else np.column_stack(parts), notes[:1]

    def plane_wave(self, direction: ArrayLike, *, derivative: bool = False) -> Array:
        """Integrate a plane wave against the rows' functions, as `dh2.Operator.plane_wave` does.

        Parameters
        ----------
        direction : (dimension,) or (k, dimension) array_like
        derivative : bool
            Whether to take its normal derivative.

        Returns
        -------
        (M,) or (M, k) complex ndarray

        Examples
        --------
        >>> G = client.build(dh2.shapes.circle(40), 2)
        >>> G.plane_wave([[1, 0], [0, 1]]).shape
        (40, 2)
        """
        return self._loads("plane-wave", "direction", direction, derivative)[0]

    def point_source(self, position: ArrayLike, *, derivative: bool = False) -> Array:
        """Integrate a point source's field against the rows' functions, as `dh2.Operator.point_source` does.

        Parameters
        ----------
        position : (dimension,) or (k, dimension) array_like
        derivative : bool
            Whether to take its normal derivative.

        Returns
        -------
        (M,) or (M, k) complex ndarray

        Examples
        --------
        >>> G = client.build(dh2.shapes.circle(40), 2)
        >>> G.point_source([3, 0]).shape
        (40,)
        """
        loads, notes = self._loads("point-source", "position", position, derivative)
        warn(notes)
        return loads

    def _field(self, route: str, places: tuple[str, ArrayLike, int], **layers: ArrayLike | None) -> Array:
        """The places come with their name, and the most for one call. Densities are divided first, and then places."""
        name, given, most = places
        table, alone = _table(given)
        densities = {layer: np.asarray(each) for layer, each in layers.items() if each is not None}
        counts = {each.shape[1] if each.ndim == 2 else 1 for each in densities.values()}
        several = any(each.ndim == 2 for each in densities.values())

        def ask(rows: slice, columns: slice) -> Array:
            chosen = {
                k: each[:, columns] if each.ndim == 2 and len(counts) == 1 else each for k, each in densities.items()
            }
            body = {layer: {"real": np.real(each), "imag": np.imag(each)} for layer, each in chosen.items()}
            return self._ask(route, {name: table[rows], **body}, []).reshape(len(table[rows]), -1)

        def at(rows: slice) -> Array:
            return np.hstack(_in_parts(functools.partial(ask, rows), max(counts, default=1), self._most_vectors))

        values = np.vstack(_in_parts(at, len(table), most))
        return np.asarray(values[0 if alone else slice(None), slice(None) if several else 0])

    def potential(
        self, points: ArrayLike, *, single_layer: ArrayLike | None = None, double_layer: ArrayLike | None = None
    ) -> Array:
        """Evaluate layer potentials, as `dh2.Operator.potential` does.

        Parameters
        ----------
        points : (dimension,) or (n, dimension) array_like
        single_layer, double_layer : (N,) or (N, k) array_like, optional
            The densities.

        Returns
        -------
        complex ndarray
            With an axis for several points, and one for several densities.

        Examples
        --------
        >>> G = client.build(dh2.shapes.circle(40), 2)
        >>> x = G.solve(G.plane_wave([1, 0])).x
        >>> print(round(abs(G.potential([0, 0], single_layer=x)), 2))
        1.0
        """
        places = "points", points, _MOST_POINTS
        return self._field("potential", places, single_layer=single_layer, double_layer=double_layer)

    def far_field(
        self, directions: ArrayLike, *, single_layer: ArrayLike | None = None, double_layer: ArrayLike | None = None
    ) -> Array:
        """Evaluate the far field of layer potentials, as `dh2.Operator.far_field` does.

        Parameters
        ----------
        directions : (dimension,) or (n, dimension) array_like
        single_layer, double_layer : (N,) or (N, k) array_like, optional
            The densities.

        Returns
        -------
        complex ndarray
            With an axis for several directions, and one for several densities.

        Examples
        --------
        >>> G = client.build(dh2.shapes.circle(40), 2)
        >>> G.far_field([[1, 0], [0, 1]], single_layer=np.ones(40)).shape
        (2,)
        """
        places = "directions", directions, _MOST_DIRECTIONS
        return self._field("far-field", places, single_layer=single_layer, double_layer=double_layer)
