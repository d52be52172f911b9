"""SciPy's interface, for products that may stay on a GPU."""

import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy
from scipy.sparse.linalg import LinearOperator

from dh2._operator.vectors import on_gpu, taken

# From then on a square array that `matvec` gets is a stack of rows; before, and to `apply`, it is columns.
_STACKS = tuple(map(int, scipy.__version__.split(".")[:2])) >= (1, 18)


class Linear(LinearOperator):
    """SciPy's own versions of these methods would copy a CuPy array to the host."""

    def _product(self, x: Any, adjoint: bool) -> Any:
        """Of an (N,) or (N, k) array."""
        raise NotImplementedError

    def _of_matrices(self, x: Any, adjoint: bool) -> Any:
        if getattr(x, "ndim", 0) <= 2:
            return self._product(x, adjoint)
        columns = np.moveaxis(x, -2, 0)
        return np.moveaxis(
            self._product(columns.reshape(len(columns), -1), adjoint).reshape(-1, *columns.shape[1:]), 0, -2
        )

    def _of_vectors(self, x: Any, adjoint: bool) -> Any:
        size = self.shape[0 if adjoint else 1]
        shape: tuple[int, ...] = getattr(x, "shape", ())
        if len(shape) < 2 or shape[-1] != size or (shape == (size, size) and not _STACKS):
            return self._product(x, adjoint)
        return self._of_matrices((x if on_gpu(x) else np.asarray(x))[..., None], adjoint)[..., 0]

    def matvec(self, x: Any) -> Any:
        return self._of_vectors(x, False)

    def rmatvec(self, x: Any) -> Any:
        return self._of_vectors(x, True)

    def matmat(self, x: Any) -> Any:
        return self._of_matrices(x, False)

    def rmatmat(self, x: Any) -> Any:
        return self._of_matrices(x, True)

    def dot(self, x: Any) -> Any:
        x = taken(x)
        if isinstance(x, Linear) and self.shape[1] == x.shape[0]:
            return Composed((self.shape[0], x.shape[1]), _chained, self, x)
        if isinstance(x, numbers.Number):
            return Composed(self.shape, _multiple, self, x)
        return self.matmat(x) if on_gpu(x) or isinstance(x, np.ndarray) else super().dot(x)

    def __rmul__(self, x: Any) -> Any:
        return self.dot(x) if isinstance(x, numbers.Number) else super().__rmul__(x)

    def __truediv__(self, x: Any) -> Any:
        return self.dot(1 / x) if np.isscalar(x) else super().__truediv__(x)  # type: ignore[operator]

    def __neg__(self) -> Any:
        return self.dot(-1)

    def __add__(self, x: Any) -> Any:
        if isinstance(x, Linear) and x.shape == self.shape:
            return Composed(self.shape, _sum, self, x)
        return super().__add__(x)

    def _adjoint(self) -> Any:
        return Composed(self.shape[::-1], _adjoint, self)

    def _transpose(self) -> Any:
        return Composed(self.shape[::-1], _transposed, self)

    _matvec, _rmatvec, _matmat, _rmatmat = matvec, rmatvec, matmat, rmatmat


class Composed(Linear):
    """A multiple, sum, product or transpose of operators, which are its `args`."""

    def __init__(self, shape: tuple[int, ...], product: Callable[..., Any], *args: Any) -> None:
        super().__init__(np.complex128, shape)  # type: ignore[call-arg]
        self._function = product
        self.args = args

    def _product(self, x: Any, adjoint: bool) -> Any:
        return self._function(x, adjoint, *self.args)

    def __reduce__(self) -> tuple[Any, ...]:
        return Composed, (self.shape, self._function, *self.args)


def _chained(x: Any, adjoint: bool, left: Linear, right: Linear) -> Any:
    first, second = (left, right) if adjoint else (right, left)
    return second._product(first._product(x, adjoint), adjoint)


def _multiple(x: Any, adjoint: bool, operator: Linear, factor: complex) -> Any:
    return operator._product(x, adjoint) * (factor.conjugate() if adjoint else factor)


def _sum(x: Any, adjoint: bool, *terms: Linear) -> Any:
    return terms[0]._product(x, adjoint) + terms[1]._product(x, adjoint)


def _adjoint(x: Any, adjoint: bool, operator: Linear) -> Any:
    return operator._product(x, not adjoint)


def _transposed(x: Any, adjoint: bool, operator: Linear) -> Any:
    return operator._product(np.conj(taken(x)), not adjoint).conj()
