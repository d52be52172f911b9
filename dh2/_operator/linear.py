"""SciPy's interface, for products that may stay on a GPU."""

from typing import Any

import numpy as np
import scipy
from scipy.sparse.linalg import LinearOperator

from dh2._operator.vectors import on_gpu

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
        size, shape = self.shape[0] if adjoint else self.shape[-1], getattr(x, "shape", ())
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
        return self.matmat(x) if on_gpu(x) or isinstance(x, np.ndarray) else super().dot(x)

    _matvec, _rmatvec, _matmat, _rmatmat = matvec, rmatvec, matmat, rmatmat
