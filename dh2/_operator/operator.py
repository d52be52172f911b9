"""The operator that users hold."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dh2._arrays import CACHE_LINE, Array, aligned_zeros
from dh2._backend.context import Context
from dh2._build.pipeline import Built
from dh2._build.request import Request
from dh2._distributed.engines import OperatorEngine
from dh2._engine.engine import MODES, with_values
from dh2._errors import AccuracyWarning, InputError
from dh2._mesh.mesh import Mesh
from dh2._operator.fields import Fields
from dh2._operator.linear import Composed, Linear
from dh2._operator.solving import DEFAULT_ITERATIONS, DEFAULT_RESTART, Solution, Solving, check_square
from dh2._operator.vectors import as_rows, on_gpu, shaped_like, taken
from dh2._solving.gmres import Settings

__all__ = ["Operator", "Solution"]  # pickles look for the second here too


class Measured(NamedTuple):
    """What `Built` says of an operator whose Plan is elsewhere."""

    mesh: Mesh
    request: Request
    error_estimate: float
    build_seconds: float
    warnings: tuple[str, ...]


class Operator(Linear, Fields):
    """A boundary integral operator in a device's memory. `build` and `load` make one.

    It is a SciPy `LinearOperator`, with `G @ x`, `G.T` and `G.H`. It can be pickled and copied.

    Attributes
    ----------
    mesh : Mesh
    wavenumber : complex
    space : str, or a pair of str
    tolerance : float or None
        What it was built from. The pure scheme has no tolerance.
    device : str
        Where it is: "cpu", or "cuda:0" and so on.
    error_estimate : float
        The relative error of a product with a random vector, as the build measured it.
    build_seconds : float
    warnings : tuple of str
        What its build raised as an `AccuracyWarning`.

    Examples
    --------
    The single layer of the constant 1 on the unit sphere is 1 at κ = 0, so its integral is about 4π.

    >>> G = dh2.build(dh2.shapes.sphere(12), 0)
    >>> G.shape
    (1152, 1152)
    >>> round((G @ np.ones(1152)).sum().real / (4 * np.pi), 2)
    np.float64(0.99)
    """

    def __init__(self, built: Built | Measured, engine: OperatorEngine) -> None:
        super().__init__(np.complex128, engine.shape)  # type: ignore[call-arg]
        self._engine = engine
        self._backend = engine.backend
        self._request = built.request
        self.mesh: Mesh = built.mesh
        self.wavenumber: complex = built.request.wavenumber
        self.space: str | tuple[str, str] = built.request.space
        self.tolerance: float | None = built.request.tolerance
        self.device: str = engine.device
        self.error_estimate: float = built.error_estimate
        self.build_seconds: float = built.build_seconds
        self.warnings: tuple[str, ...] = built.warnings

    @property
    def nbytes(self) -> int:
        """The bytes that it holds between calls, its mesh included; with `comm`, on this rank.

        Examples
        --------
        >>> G = dh2.build(dh2.shapes.circle(2000), 1)
        >>> G.nbytes < 16 * 2000**2 / 10
        True
        """
        return self._engine.nbytes + self.mesh.nbytes

    @property
    def row_unknowns(self) -> Array:
        """The element or the vertex that each row stands for, as an array of int.

        Examples
        --------
        >>> line = dh2.Mesh([[0, 0], [1, 0], [2, 0], [3, 0]], segments=[[0, 1], [1, 2], [2, 3]])
        >>> dh2.build(line, 1, space=("p1_interior", "p0")).row_unknowns
        array([1, 2])
        """
        rows, _ = self._request.kinds
        return rows.unknowns(self.mesh)

    @property
    def column_unknowns(self) -> Array:
        """The element or the vertex that each column stands for, as an array of int.

        Examples
        --------
        >>> dh2.build(dh2.shapes.circle(8), 1).column_unknowns
        array([0, 1, 2, 3, 4, 5, 6, 7])
        """
        _, columns = self._request.kinds
        return columns.unknowns(self.mesh)

    @property
    def owned(self) -> Array:
        """The columns that this rank owns, as an ascending array of int; without `comm`, all.

        Examples
        --------
        >>> dh2.build(dh2.shapes.circle(8), 1).owned
        array([0, 1, 2, 3, 4, 5, 6, 7])
        """
        _, columns = self._engine.owned()
        return columns

    @property
    def owned_rows(self) -> Array:
        """The rows that this rank owns. With one space they are `owned`.

        Examples
        --------
        >>> len(dh2.build(dh2.shapes.sphere(2), 1, space=("p1", "p0")).owned_rows)
        18
        """
        rows, _ = self._engine.owned()
        return rows

    def apply(self, x: Any, mode: str = "normal") -> Any:
        """Multiply by the matrix, its transpose or its adjoint.

        Parameters
        ----------
        x : array_like, shape (N,) or (N, k)
            A vector, or several as columns. On a GPU it may be an array that lies there.
        mode : {"normal", "transpose", "adjoint"}

        Returns
        -------
        ndarray of complex128, shape (M,) or (M, k)
            A CuPy array, if `x` was on a GPU.

        Raises
        ------
        InputError
            If `x` has the wrong length or is not finite.

        Examples
        --------
        >>> G = dh2.build(dh2.shapes.sphere(4), 1)
        >>> x = np.arange(128)
        >>> np.allclose(G.apply(x, "adjoint"), G.apply(x, "transpose").conj())
        True
        """
        x = taken(x)
        return shaped_like(self._engine.apply(self._vectors(x, mode, self.shape), mode), x)

    def apply_owned(self, x: Any, mode: str = "normal") -> Any:
        """Multiply, from the entries that this rank owns to those that it owns. All ranks must call it.

        Parameters
        ----------
        x : array_like, shape (n,) or (n, k)
            The entries `owned` of a vector or several; for the other modes, the entries `owned_rows`.
        mode : {"normal", "transpose", "adjoint"}

        Returns
        -------
        ndarray of complex128, shape (m,) or (m, k)
            The entries `owned_rows` of the product; for the other modes, the entries `owned`.

        Raises
        ------
        InputError
            On every rank, if `x` has the wrong length or is not finite on any.

        Examples
        --------
        >>> G = dh2.build(dh2.shapes.sphere(4), 1)  # or with comm=MPI.COMM_WORLD
        >>> x = np.arange(128)
        >>> np.array_equal(G.apply_owned(x[G.owned]), (G @ x)[G.owned_rows])
        True
        """
        x = taken(x)
        rows, columns = self._engine.owned()
        return shaped_like(self._engine.apply_owned(self._vectors(x, mode, (len(rows), len(columns))), mode), x)

    def solve(
        self,
        b: ArrayLike,
        *,
        rtol: float | None = None,
        restart: int = DEFAULT_RESTART,
        max_iterations: int = DEFAULT_ITERATIONS,
        callback: Callable[[int, float], object] | None = None,
        preconditioner: str = "mass",
    ) -> Solution:
        """Solve G·x = b by restarted GMRES.

        Parameters
        ----------
        b : array_like, shape (N,) or (N, k)
            A load vector, or several as columns, which share their products.
        rtol : float, optional
            The relative residual to reach; the operator's tolerance unless given. It bounds no error in x.
        restart : int
            The iterations of one cycle, up to 1,000.
        max_iterations : int
        callback : callable, optional
            Called as `callback(iteration, residual)` after each product. An exception from it ends the solve.
        preconditioner : {"mass", "laplacian"}
            The second takes far fewer iterations with the hypersingular operator, or with the single layer alone.

        Returns
        -------
        Solution

        Raises
        ------
        InputError
            If the operator is not square, `b` does not suit it, or a setting is out of range.

        Warns
        -----
        AccuracyWarning
            If it does not converge, or if `rtol` is far below the tolerance.

        Examples
        --------
        The charge on a unit sphere at the potential 1 has the density 1.

        >>> mesh = dh2.shapes.sphere(8)
        >>> load = dh2.build(mesh, 0, operator="identity") @ np.ones(512)
        >>> solution = dh2.build(mesh, 0).solve(load)
        >>> round(solution.x.mean().real, 1)
        np.float64(1.0)
        """
        check_square(self.shape)
        b = taken(b)
        if rtol is None:
            rtol = self._request.accuracy
        with self._engine.ranks.together("a solve"):
            settings = Settings(rtol, restart, max_iterations, preconditioner)
            solving = self._solving(self._rows(b, "The right-hand side", self.shape[1]), settings)
            while (solution := solving.advance()) is None:
                if callback:
                    callback(solving.iteration, solving.residual)

        for message in solution.warnings:
            warnings.warn(message, AccuracyWarning, stacklevel=2)
        if np.ndim(b) == 2:
            return replace(solution, x=solution.x.T)
        return replace(
            solution, x=solution.x[0], iterations=int(solution.iterations[0]), residual=float(solution.residual[0])
        )

    def _solving(self, rows: Any, settings: Settings) -> Solving:
        accuracy = self.tolerance or self.error_estimate
        return Solving(self._engine, self.mesh, self._request, accuracy, rows, settings)

    def _vectors(self, x: Any, mode: str, shape: tuple[int, int]) -> Any:
        """Check the input of a product with a matrix of that shape, and make it rows."""
        with self._engine.ranks.together("the check of a vector"):
            if mode not in MODES:
                raise InputError(f"The mode must be one of {', '.join(MODES)}, not {mode!r:.60}.")
            rows, columns = shape
            return self._rows(x, "The vector", columns if mode == "normal" else rows, keep_singles=True)

    def _rows(self, x: Any, name: str, size: int, keep_singles: bool = False) -> Any:
        if on_gpu(x) and self.device == "cpu":
            raise InputError(f"{name} is on a GPU, but the operator is on the CPU. Build it with device='cuda'.")
        return as_rows(x, size, name, keep_singles)

    def _product(self, x: Any, adjoint: bool) -> Any:
        return self.apply(x, "adjoint" if adjoint else "normal")

    def _transpose(self) -> Any:
        return Composed(self.shape[::-1], _transposed, self)

    def _built(self) -> Built:
        """With its Plan on the host."""
        plan = self._engine.plan()
        return Built(self.mesh, self._request, plan, self.error_estimate, self.build_seconds, self.warnings)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy is on the same device, and gives the same bits."""
        return _rebuilt, (self._built(), self.device)


def _transposed(x: Any, adjoint: bool, operator: Operator) -> Any:
    return operator.apply(np.conj(taken(x))).conj() if adjoint else operator.apply(x, "transpose")


def _rebuilt(built: Built, device: str) -> Operator:
    built = replace(built, plan=with_values(built.plan, _aligned))
    return Operator(built, built.engine(Context.on(device)))


def _aligned(values: Array) -> Array:
    if values.ctypes.data % CACHE_LINE == 0:
        return values
    copy = aligned_zeros(len(values), values.dtype)
    copy[:] = values
    return copy
