"""One cycle of GMRES for one right-hand side."""

from typing import Any

import numpy as np
import scipy.linalg

from dh2._solving.algebra import Algebra

_POWER_STEPS = 4  # they find the norm of a triangle's inverse within a factor of about 1.3


class Cycle:
    """Arnoldi's process from a residual of that norm, for at most `length` steps.

    Givens rotations keep its least-squares problem triangular.
    """

    def __init__(self, algebra: Algebra, residual: Any, norm: float, length: int) -> None:
        self._algebra = algebra
        self._norm = norm
        self._length = length
        self._steps = 0
        self._basis = algebra.xp.empty((length + 1, len(residual)), np.complex128)
        self._basis[0] = residual / norm
        self._triangle = np.zeros((length, length), complex)
        self._rotation = np.eye(length + 1, dtype=complex)  # all rotations so far

    @property
    def newest(self) -> Any:
        """The basis vector whose image is wanted next."""
        return self._basis[self._steps]

    @property
    def residual(self) -> float:
        """The norm that the correction would leave."""
        return float(self._norm * abs(self._rotation[self._steps, 0]))

    def extend(self, image: Any) -> bool:
        """Take the operator's image of the newest basis vector. Returns whether it can go on."""
        j = self._steps
        column, subdiagonal = self._algebra.extend(self._basis[: j + 2], image)
        image_norm = np.hypot(np.linalg.norm(column), subdiagonal)
        column = self._rotation[: j + 1, : j + 1] @ column
        pivot = np.hypot(abs(column[j]), subdiagonal)
        if not pivot > 1e-14 * image_norm:  # the operator is singular on this space
            return False

        givens = np.array([[column[j].conjugate(), subdiagonal], [-subdiagonal, column[j]]]) / pivot
        self._rotation[j : j + 2] = givens @ self._rotation[j : j + 2]
        self._triangle[:j, j] = column[:j]
        self._triangle[j, j] = pivot
        self._steps += 1
        return self._steps < self._length and subdiagonal > 1e-14 * image_norm

    def correction(self) -> Any:
        """The vector of the Krylov space that leaves the least residual."""
        k = self._steps
        if k == 0:
            return 0 * self._basis[0]
        weights = scipy.linalg.solve_triangular(self._triangle[:k, :k], self._norm * self._rotation[:k, 0])
        return self._algebra.combine(self._basis[:k], weights)

    def amplification(self) -> float:
        """The norm of the operator's inverse on the Krylov space: 1/σ_min of the Hessenberg matrix."""
        if self._steps == 0:
            return 0.0
        triangle = self._triangle[: self._steps, : self._steps]
        vector = np.ones(self._steps, complex)
        for _ in range(_POWER_STEPS):
            left = scipy.linalg.solve_triangular(triangle, vector, trans="C", check_finite=False)
            vector = scipy.linalg.solve_triangular(triangle, left / np.linalg.norm(left), check_finite=False)
        return float(np.linalg.norm(vector))
