"""The operations on vectors that GMRES needs."""

from typing import Any

import numpy as np

from dh2._arrays import Array, to_host


class Algebra:
    """For whole vectors of the host, by BLAS. Subclasses serve a GPU, and vectors that ranks share.

    Vectors are rows. Numbers that are computed from them are the host's.
    """

    xp: Any = np  # the module of its arrays

    def put(self, values: Any) -> Any:
        """An array of the host, as one of its own."""
        return values

    def put_rows(self, rows: Any) -> Any:
        """Whole vectors, as those that it works on."""
        return self.put(rows)

    def length(self, rows: Any) -> int:
        """Of the whole vectors."""
        return int(rows.shape[1])

    def summed(self, values: Any) -> Array:
        """Over all who have a share of the vectors."""
        return to_host(values)

    def norms(self, rows: Any) -> Array:
        parts = rows.view(np.float64)
        return np.sqrt(self.summed((parts * parts).sum(axis=-1)))

    def peaks(self, rows: Any) -> Array:
        """The largest modulus in each."""
        return to_host(abs(rows).max(axis=1))

    def extend(self, basis: Any, image: Any) -> tuple[Array, float]:
        """Make the last row what the orthonormal others lack of the image. Returns their weights, and its own."""
        others = basis[:-1]
        all_weights = np.zeros(len(others), complex)
        norm = float(self.norms(image))
        for _ in range(2):  # a second pass only after severe cancellation
            weights = self.summed(others @ image.conj()).conj()
            image = image - weights @ others
            all_weights += weights
            norm_before = norm
            norm = float(self.norms(image))
            if norm > 0.1 * norm_before:
                break
        basis[-1] = image / max(norm, 1e-300)
        return all_weights, norm

    def combine(self, basis: Any, weights: Array) -> Any:
        return weights @ basis
