"""The products that a solve needs beside the operator's: by BLAS on the host, and on a card by our own kernels."""

from typing import Any

import numpy as np

from dh2._arrays import Array
from dh2._native.cards import Card

_SHARES, _SHARE = 64, 2048  # an inner product has at most so many parts, of at least so many entries


def to_host(values: Any) -> Array:
    host: Array = values.get() if hasattr(values, "get") else values
    return host


class Algebra:
    xp: Any = np

    def put(self, values: Any) -> Any:
        return values

    def put_rows(self, rows: Any) -> Any:
        return self.put(rows)

    def length(self, rows: Any) -> int:
        return int(rows.shape[1])

    def summed(self, values: Any) -> Array:
        """Over all who have a share of the vectors."""
        return to_host(values)

    def norms(self, rows: Any) -> Array:
        parts = rows.view(np.float64)
        return np.sqrt(self.summed((parts * parts).sum(axis=-1)))

    def peaks(self, rows: Any) -> Array:
        return to_host(abs(rows).max(axis=1))

    def extend(self, basis: Any, image: Any) -> tuple[Array, float]:
        """Make the last row what the orthonormal others lack of the image. Returns their weights, and its own."""
        rows, column, size = basis[:-1], np.zeros(len(basis) - 1, complex), float(self.norms(image))
        for _ in range(2):  # a second pass only after severe cancellation
            weights = self.summed(rows @ image.conj()).conj()
            image, column = image - weights @ rows, column + weights
            before, size = size, float(self.norms(image))
            if size > 0.1 * before:
                break
        basis[-1] = image / max(size, 1e-300)
        return column, size

    def combine(self, basis: Any, weights: Array) -> Any:
        return weights @ basis


class CardAlgebra(Algebra):
    """For use on the card's thread."""

    def __init__(self, card: Card) -> None:
        self._card, self.xp = card, card.cupy

    def put(self, values: Any) -> Any:
        return self._card.put(values)

    def extend(self, basis: Any, image: Any) -> tuple[Array, float]:
        """Both passes are always made, so that the host waits once."""
        card, count, size, last = self._card, len(basis) - 1, basis.shape[1], basis[-1]
        shares = min(_SHARES, -(-size // _SHARE))
        parts, kept = (self.xp.empty(length, np.complex128) for length in (count * shares, 2 * count + 1))
        rows, own = (basis, count, size, parts, shares), (last, 1, size, parts, shares)
        for vector, weights in ((image, kept), (last, kept[count:])):
            card.launch("project", count * shares, rows, vector)
            card.launch_each("subtract", size, rows, vector, last, weights)
        card.launch("project", shares, own, last)
        card.launch_each("normalise", size, own, last, kept[-1:])
        found = kept.get()
        return found[:count] + found[count:-1], float(found[-1].real)

    def combine(self, basis: Any, weights: Array) -> Any:
        out = self.xp.empty(basis.shape[1], np.complex128)
        self._card.launch_each("subtract", len(out), (basis, *basis.shape, -weights, 1), None, out, None)
        return out


def algebra_of(card: Card | None) -> Algebra:
    return CardAlgebra(card) if card else Algebra()
