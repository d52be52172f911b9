"""The frequencies between a band's anchors, solved together by least squares in one span of vectors.

The span begins as the anchors' solutions, and grows by the preconditioned residuals until each meets the tolerance. It
must solve a random probe too, so that it holds any mode that resonates between the anchors.
"""

import functools
import time
from collections.abc import Sequence

import numpy as np
import scipy.linalg

from dh2._arrays import Array
from dh2._backend.cpu import CPU
from dh2._solving.maps import Map
from dh2.acoustics._equations.equations import Equations, Products
from dh2.acoustics._equations.loads import loads_of
from dh2.acoustics._equations.unknowns import Block
from dh2.acoustics._solving.estimate import Estimator
from dh2.acoustics._solving.setup import Setup
from dh2.acoustics._solving.solver import Attempt, Solved

MOST_VECTORS = 320
_NEW_AT_ONCE = 16  # the CPU engine multiplies 16 vectors at the price of four
_MEMBERS_AT_ONCE = 16
_FACTOR_BYTES = 2 << 30  # fewer members go together, if their factors could take more than this
_PROBE_SLACK = 3  # over the anchors' own residual, which their combinations inherit
_NEGLIGIBLE = 1e-3  # of the tolerance: a vector that a basis holds but for this share adds nothing to it
_NOVEL = 1e-3  # the share of a residual that must be new to the span
_INTERPOLATED = 2  # times the error that an anchor's sample does not see, for the interpolation's


def _outside(basis: Array, rows: Array) -> tuple[Array, Array]:
    """Split rows into their coefficients in an orthonormal basis, and the rest."""
    coefficients = (basis @ rows.conj().T).conj().T
    return coefficients, rows - coefficients @ basis


def _new_directions(basis: Array, rest: Array, least: float, most: int | None = None) -> Array:
    """Orthonormal rows that span these rests outside a basis, but for directions in which they are below `least`."""
    rest = rest[np.linalg.norm(rest, axis=1) > least]
    if not len(rest):
        return np.asarray(rest)
    _, values, new = np.linalg.svd(rest, full_matrices=False)
    _, new = _outside(basis, new[values > least][:most])
    return np.asarray(np.linalg.qr(new.T)[0].T)


def _normalised(rows: Array) -> tuple[Array, Array]:
    lengths = np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300
    return rows / lengths, lengths


class _Remembered:
    """One block at all the anchors. It multiplies only what it has not met before."""

    def __init__(self, products: list[Map], least: float) -> None:
        self._products = products
        self._least = least
        self._basis: Array = np.zeros(0)
        self._images: list[Array] = []  # (anchors, vectors of the basis, rows), in the batches in which they came
        self._latest: tuple[Array, Array] = np.zeros(0), np.zeros(0)  # rows and their coefficients

    def __call__(self, weights: Array, rows: Array) -> Array:
        """Multiply by that combination of the anchors' blocks."""
        if not np.array_equal(rows, self._latest[0]):  # as a rule, all members bring the same rows
            self._latest = rows, self._coefficients(rows)
        if not self._images:
            return np.asarray(self._products[0](rows))
        coefficients = self._latest[1]
        total = np.zeros((len(rows), self._images[0].shape[2]), complex)
        first = 0
        for images in self._images:
            own = coefficients[:, first : first + images.shape[1]]
            first += images.shape[1]
            total += own @ np.tensordot(weights, images, 1)
        return total

    def _coefficients(self, rows: Array) -> Array:
        """In the basis, which first grows to hold the rows."""
        self._basis = self._basis.reshape(-1, rows.shape[1])
        units, lengths = _normalised(rows)
        coefficients, rest = _outside(self._basis, units)
        new = _new_directions(self._basis, rest, self._least)
        if len(new):
            self._basis = np.concatenate([self._basis, new])
            self._images.append(np.array([product(new) for product in self._products]))
        return np.asarray(lengths * np.column_stack([coefficients, rest @ new.conj().T]))


class _Member:
    """A frequency between the anchors, with a QR factorisation of its matrix times the span, which grows with that.

    Residuals are least in the norm with the factors `row_scales`.
    """

    def __init__(self, equations: Equations, products: Products, row_scales: Array) -> None:
        self.equations = equations
        self.loads = loads_of(equations, products)
        self.rounds = 0
        self._matrix = equations.matrix(CPU.sparse_maps, products)
        self._row_scales = row_scales
        self._frame = np.zeros((0, equations.unknowns.size), complex)  # orthonormal rows
        self._triangle = np.zeros((0, 0), complex)  # lower: the scaled images are this times the frame

    def catch_up(self, vectors: Array) -> None:
        """Take in those of the span's vectors that are new."""
        known = len(self._frame)
        if known == len(vectors):
            return
        images = self._matrix(vectors[known:]) * self._row_scales
        coefficients, rest = _outside(self._frame, images)
        again, rest = _outside(self._frame, rest)
        frame, upper = scipy.linalg.qr(rest.T, mode="economic", overwrite_a=True, check_finite=False)
        self._frame = np.concatenate([self._frame, frame.T])
        self._triangle = np.block([[self._triangle, np.zeros((known, len(upper)))], [coefficients + again, upper.T]])

    def least_squares(self, loads: Array) -> tuple[Array, Array]:
        """The coefficients of the best solutions in the span, and their residuals."""
        projected, rest = _outside(self._frame, loads * self._row_scales)
        coefficients = scipy.linalg.solve_triangular(self._triangle.T, projected.T, check_finite=False).T
        return coefficients, rest / self._row_scales


class Span:
    """`weights` is (members, anchors), and `equations` are the members'."""

    def __init__(self, setup: Setup, equations: Sequence[Equations], weights: Array, anchors: Sequence[Solved]) -> None:
        self._setup = setup
        self._equations = equations
        self._weights = weights
        self._anchors = anchors
        self._tolerance = equations[0].tolerance
        self._remembered: dict[Block, _Remembered] = {}

        # The span's basis is orthonormal in the weights of the band's middle.
        middle = Estimator(equations[len(equations) // 2], setup.tolerance)
        self._scales = middle.levels.weights
        self._probe = middle.probe
        self._probe_tolerance = _PROBE_SLACK * middle.probe_tolerance
        self._row_scales = self._scales / middle.levels.units / np.abs(self._probe[0])
        self._basis = np.zeros((0, len(self._scales)), complex)
        self._vectors = self._basis  # the same, as unknowns
        known = [each.attempt.x for each in anchors] + [each.of_probe for each in anchors]
        self._grow(np.concatenate(known), _NEGLIGIBLE * self._tolerance)

    def solve(self, wanted: list[int]) -> dict[int, Attempt]:
        """The attempts of those members that converge before the span grows too large.

        A few members from all over the band go first. The rest then find most of what they need.
        """
        began = time.perf_counter()
        affordable = _FACTOR_BYTES // (MOST_VECTORS * self._probe.nbytes)
        at_once = int(np.clip(affordable, 2, _MEMBERS_AT_ONCE))
        stride = -(-len(wanted) // at_once)
        waiting = [at for first in range(stride) for at in wanted[first::stride]]
        under_way: dict[int, _Member] = {}
        found: dict[int, Attempt] = {}
        while (waiting or under_way) and 0 < len(self._basis) < MOST_VECTORS:
            while waiting and len(under_way) < at_once:
                at = waiting.pop(0)
                under_way[at] = _Member(self._equations[at], self._products(self._weights[at]), self._row_scales)

            lacking = []
            for at in list(under_way):
                ended = self._try(at, under_way[at])
                if isinstance(ended, Attempt):
                    found[at] = ended
                    del under_way[at]
                else:
                    lacking.append(ended)
            if lacking and not self._grow(np.concatenate(lacking), _NOVEL, _NEW_AT_ONCE):
                under_way.clear()
        seconds = (time.perf_counter() - began) / max(len(found), 1)
        return {at: attempt._replace(seconds=seconds) for at, attempt in found.items()}

    def _grow(self, rows: Array, least: float, most: int | None = None) -> bool:
        """Add what is new in these rows. Returns whether there was any."""
        units, _ = _normalised(rows * self._scales)
        new = _new_directions(self._basis, _outside(self._basis, units)[1], least, most)
        self._basis = np.concatenate([self._basis, new])
        self._vectors = self._basis / self._scales
        return bool(len(new))

    def _products(self, weights: Array) -> Products:
        """The blocks that are that combination of the anchors'."""

        def of(block: Block) -> Map:
            if block not in self._remembered:
                at_anchors = [each.operators(block) for each in self._anchors]
                self._remembered[block] = _Remembered(at_anchors, _NEGLIGIBLE * self._tolerance)
            return functools.partial(self._remembered[block], weights)

        return of

    def _try(self, at: int, member: _Member) -> Attempt | Array:
        """Solve in the span as it is. If that will not do, returns the preconditioned residuals that are too large."""
        member.rounds += 1
        member.catch_up(self._vectors)
        coefficients, left = member.least_squares(np.concatenate([member.loads, self._probe]))
        x = coefficients[:-1] @ self._vectors

        anchor = self._anchors[int(np.abs(self._weights[at]).argmax())]
        estimator = Estimator(member.equations, self._setup.tolerance)
        preconditioned = anchor.precondition(np.concatenate([left, self._probe]))
        corrections = preconditioned[:-1]
        residuals = estimator.levels.relative(corrections[:-1], estimator.levels.of(x))
        of_probe = np.linalg.norm(corrections[-1] * self._scales) / np.linalg.norm(preconditioned[-1] * self._scales)
        too_large = np.append(residuals > self._tolerance, of_probe > self._probe_tolerance)
        if too_large.any():
            return np.asarray(corrections[too_large])

        amplification = anchor.attempt.estimate.amplification
        errors = estimator.likely(x, self._likely_errors(member, anchor, estimator, x, left[:-1]), amplification)
        errors = np.maximum(errors, self._error_of_neighbours(member))
        return Attempt(x, self._tolerance, estimator.estimate(x, errors, residuals, amplification), member.rounds, 0.0)

    def _error_of_neighbours(self, member: _Member) -> float:
        """The lesser of the next anchors' on each side. The span may lack the mode in which they found theirs."""
        steps = np.array([each.operators.frequency for each in self._anchors]) - member.equations.values.frequency
        nearest = [np.where(side, np.abs(steps), np.inf).argmin() for side in (steps <= 0, steps > 0) if side.any()]
        return min(self._anchors[int(each)].attempt.estimate.error for each in nearest)

    def _likely_errors(self, member: _Member, anchor: Solved, estimator: Estimator, x: Array, left: Array) -> Array:
        """(2, cases, unknowns). The member's blocks are taken to miss as its nearest anchor's do."""
        defects = anchor.operators.defects(member.equations, x)
        defects = estimator.with_unseen(defects, x, member.loads, _INTERPOLATED)
        coefficients, rest = member.least_squares(np.concatenate([defects[0] + left, defects[1] - left]))
        return np.asarray(coefficients @ self._vectors + anchor.precondition(rest)).reshape(defects.shape)
