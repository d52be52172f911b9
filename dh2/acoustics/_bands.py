"""Neighbouring frequencies, of which only some are built.

Over a band, the kernel at any frequency is a fixed combination of those at a few, its anchors, for all distances that
the mesh has. So is the matrix. The anchors are solved as usual. The others are solved together in the span of the
solutions so far, which grows by their preconditioned residuals until each meets the tolerance.
"""

import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.special import hankel1

from dh2._arrays import Array
from dh2._native.threads import serial_blas
from dh2.acoustics._boundary import Values
from dh2.acoustics._equations import Equations, Product, Products
from dh2.acoustics._solver import Outcome, Setup, Solved, solve
from dh2.acoustics._sources import Case
from dh2.acoustics._unknowns import Block

_KERNEL_SHARE = 0.3  # of the tolerance, at the worst distance
_RESIDUAL_SHARE = 0.3  # a least residual leaves more error on small elements than GMRES does at the same
_MOST_GAIN = 2.0  # of the sum of the squared weights, by which the anchors' own squared errors grow
_WORTH, _FEWEST, _MOST_CASES = 0.75, 6, 4  # a band needs at most this share of anchors, and so many frequencies
_NEW_AT_ONCE, MOST_VECTORS = 16, 240  # the CPU engine multiplies 16 vectors at the price of four


class Band(NamedTuple):
    members: list[int]  # of the sweep's frequencies
    anchors: list[int]  # among the members
    weights: Array  # (members, anchors)


def _kernels(equations: Sequence[Equations]) -> Array:
    """(terms, frequencies): all that the equations' kernels are made of, at distances across the mesh."""
    geometry, terms = equations[0].geometry, []
    for kappa, alpha in zip(
        np.array([e.wavenumbers for e in equations]).T, np.array([e.alphas for e in equations]).T, strict=True
    ):
        count = 24 + int(3 * np.ptp(kappa.real) * geometry.diameter)
        phase = kappa * geometry.diameter * np.concatenate([[1e-4, 1e-3], (np.arange(count) + 1) / count])[:, None]
        if geometry.mesh.dimension == 3:
            value, slope = np.exp(1j * phase), np.exp(1j * phase) * (1 - 1j * phase)
        else:
            value, slope = hankel1(0, phase), phase * hankel1(1, phase)
        terms += [value, slope, alpha * slope, alpha * kappa**2 * value, [np.ones(len(kappa)), alpha]]
    table = np.concatenate(terms)
    return np.asarray(table / (np.abs(table).max(axis=1, keepdims=True) + 1e-300))


def _interpolation(equations: Sequence[Equations], most: int) -> tuple[list[int], Array] | None:
    """The anchors and the weights, if at most so many serve."""
    wavenumbers = np.array([each.wavenumbers for each in equations])
    if np.ptp(wavenumbers.real, axis=0).max() * equations[0].geometry.diameter > 6 * most:
        return None
    table, allowed = _kernels(equations), _KERNEL_SHARE * min(min(each.tolerances) for each in equations)
    order = scipy.linalg.qr(table, mode="r", pivoting=True)[1].tolist()
    for count in range(2, min(most, len(order)) + 1):
        anchors = order[:count]
        for _ in range(count):  # a frequency that needs a weight above 1 is the better anchor
            ridged = np.concatenate([table[:, anchors], 0.3 * allowed * np.eye(count)])
            weights = np.linalg.lstsq(ridged, np.pad(table, ((0, count), (0, 0))))[0]
            anchor, member = np.unravel_index(np.abs(weights).argmax(), weights.shape)
            if abs(weights[anchor, member]) < 1.02:
                break
            anchors[anchor] = int(member)
        else:
            continue
        error = np.abs(table[:, anchors] @ weights - table) / np.maximum(np.abs(table), 0.2)
        if error.max() <= allowed and (np.abs(weights) ** 2).sum(axis=0).max() <= _MOST_GAIN:
            return anchors, weights.T
    return None


def bands(equations: Sequence[Equations], members: list[int], most: int) -> Iterator[Band]:
    """Divide frequencies, in ascending order, into bands of at most so many anchors, and single ones."""
    chosen = [equations[member] for member in members]
    if len(members) >= _FEWEST and len(chosen[0].cases) <= _MOST_CASES and most > 1:
        found = _interpolation(chosen, most) if len({each.values.uneven for each in chosen}) == 1 else None
        if found is None:
            yield from bands(equations, members[: len(members) // 2], most)
            yield from bands(equations, members[len(members) // 2 :], most)
            return
        if len(found[0]) <= _WORTH * len(members):
            yield Band(members, *found)
            return
    yield from (Band([member], [0], np.ones((1, 1))) for member in members)


def _beyond(basis: Array, rows: Array, least: float, most: int | None = None) -> Array:
    """Orthonormal rows for what the orthonormal `basis` lacks of these, each but for that share of its length."""
    rows = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300)
    rows = rows - rows @ basis.conj().T @ basis
    rows = rows[np.linalg.norm(rows, axis=1) > least]
    if not len(rows):
        return np.asarray(rows)
    _, values, new = np.linalg.svd(rows, full_matrices=False)
    new = new[values > least][:most]
    return np.asarray(np.linalg.qr((new - new @ basis.conj().T @ basis).T)[0].T)


class _Remembered:
    """One block at all the anchors. It multiplies only what it has not met before."""

    def __init__(self, products: list[Product], least: float) -> None:
        self._products, self._least, self._images = products, least, list[Array]()
        self._basis: Array = np.zeros(0)

    def __call__(self, weights: Array, rows: Array) -> Array:
        self._basis = self._basis.reshape(-1, rows.shape[1])
        if len(new := _beyond(self._basis, rows, self._least)):
            self._basis = np.concatenate([self._basis, new])
            self._images.append(np.array([product(new) for product in self._products]))
        if not self._images:
            return self._products[0](rows)
        return np.asarray(
            rows @ self._basis.conj().T @ np.concatenate([np.tensordot(weights, each, 1) for each in self._images])
        )


def solve_band(
    setup: Setup, values: Sequence[Values], cases: Sequence[Case], band: Band
) -> Iterator[tuple[int, Outcome]]:
    """`values` are the members'. Yields each member as it ends."""
    equations, anchors = [setup.equations(each, cases) for each in values], dict[int, Solved]()
    for anchor in sorted(band.anchors):
        anchors[anchor] = solve(setup, equations[anchor])
        yield band.members[anchor], anchors[anchor].outcome
    if len(anchors) == len(values):
        return
    with serial_blas():
        found = _between(equations, band, [anchors[each] for each in band.anchors])
    left = [number for number in range(len(values)) if number not in anchors]
    anchors.clear()
    for number in left:
        yield band.members[number], found.get(number) or solve(setup, equations[number]).outcome


def _between(equations: list[Equations], band: Band, anchors: list[Solved]) -> dict[int, Outcome]:
    """Those that converge before the span grows too large."""
    began, remembered, found = time.perf_counter(), dict[Block, _Remembered](), dict[int, tuple[Array, int]]()
    waiting, least = sorted(set(range(len(equations))) - set(band.anchors)), 1e-3 * min(equations[0].tolerances)

    def products(number: int) -> Products:
        def of(block: Block) -> Product:
            if block not in remembered:
                remembered[block] = _Remembered([each.operators(block) for each in anchors], least)
            return lambda rows: remembered[block](band.weights[number], rows)

        return of

    loads = {number: equations[number].loads(products(number)) for number in waiting}
    known = np.concatenate([each.outcome.x for each in anchors])
    span, rounds = _beyond(known[:0], known, least), 0

    def attempt(number: int) -> Array:
        """Returns the preconditioned residuals that are too large."""
        images, load = equations[number].apply(products(number), span), loads[number]
        frame, triangle = scipy.linalg.qr(images.T, mode="economic", check_finite=False)
        weights = np.linalg.lstsq(triangle, frame.conj().T @ load.T)[0].T
        left = load - weights @ images
        large = np.linalg.norm(left, axis=1) > _RESIDUAL_SHARE * min(equations[number].tolerances) * np.linalg.norm(
            load, axis=1
        )
        if not large.any():
            found[number] = weights @ span, rounds
            return span[:0]
        return anchors[int(np.abs(band.weights[number]).argmax())].precondition(left[large])

    while waiting and 0 < len(span) < MOST_VECTORS:
        rounds += 1
        lacking = np.concatenate([attempt(number) for number in waiting])
        waiting, new = [number for number in waiting if number not in found], _beyond(span, lacking, 1e-3, _NEW_AT_ONCE)
        if not len(new):
            break
        span = np.concatenate([span, new])
    seconds, notes = (time.perf_counter() - began) / max(len(found), 1), [n for a in anchors for n in a.operators.notes]
    return {number: Outcome(x, count, True, seconds, notes[:1]) for number, (x, count) in found.items()}
