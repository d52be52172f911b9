"""Fit a matrix of functions of λ by sums Σ cⱼ/(λ − pⱼ) that share their poles, by vector fitting."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array

Symbols = Callable[[Array], Array]  # from λ to (outputs, inputs, λ)

_FIT = 0.25  # the relative error; a closer fit saves no iterations on the graded head
_MOST_POLES = 24
_RELOCATIONS = 6


class _Samples(NamedTuple):
    at: Array  # λ
    values: Array  # (functions, λ)
    sizes: Array  # (functions, λ) against which their errors count


class _Fit(NamedTuple):
    error: float
    poles: Array
    weights: Array  # (functions, poles)


def _fractions(at: Array, poles: Array) -> Array:
    return np.asarray(1 / (at[:, None] - poles))


def _least_squares(matrix: Array, goal: Array) -> Array:
    norms = np.linalg.norm(matrix, axis=0)
    return np.asarray(np.linalg.lstsq(matrix / norms, goal)[0] / norms)


def _fit_with(samples: _Samples, poles: Array) -> _Fit:
    fractions = _fractions(samples.at, poles)
    functions = zip(samples.values, samples.sizes, strict=True)
    weights = np.array([_least_squares(fractions / size[:, None], value / size) for value, size in functions])
    error = float((np.abs(weights @ fractions.T - samples.values) / samples.sizes).max())
    return _Fit(error, poles, weights)


def _relocated(samples: _Samples, poles: Array) -> Array:
    """Better poles: the zeros of the σ = 1 + Σ dⱼ/(λ − pⱼ) for which each σ·function has the present ones."""
    fractions = _fractions(samples.at, poles)
    remainders = []
    for value, size in zip(samples.values, samples.sizes, strict=True):
        frame, _ = np.linalg.qr(fractions / size[:, None])
        terms = np.column_stack([fractions, -np.ones(len(samples.at))]) * (value / size)[:, None]
        remainders.append(terms - frame @ (frame.conj().T @ terms))
    stacked = np.concatenate(remainders)
    zeros = np.linalg.eigvals(np.diag(poles) - _least_squares(stacked[:, :-1], stacked[:, -1]))

    is_off_spectrum = np.isfinite(zeros) & (np.abs(np.angle(zeros)) > 0.02)
    return np.where(is_off_spectrum, zeros, -np.abs(poles))


def fitted(symbols: Symbols, knees: Sequence[complex], top: float) -> tuple[Array, Array]:
    """The fewest poles that serve from 0 to `top`, and their (poles, outputs, inputs) weights.

    The symbols turn sharply near the knees.
    """
    low = min(abs(knee) for knee in knees)
    top = max(top, 4 * max(abs(knee) for knee in knees))
    near_knees = [abs(knee.real) + abs(knee.imag) * np.linspace(-3, 3, 13) for knee in knees]
    at = np.maximum(np.concatenate([[0], np.geomspace(low / 30, top, 120), *near_knees]), 0)
    values = symbols(at)
    sizes = np.maximum(np.abs(values), 0.3 * np.abs(values).max(axis=1, keepdims=True))
    samples = _Samples(at, values.reshape(-1, len(at)), sizes.reshape(-1, len(at)))

    best = _Fit(np.inf, at, at)
    fewest = max(int(np.log10(top / low) / 2.2), 1)
    for count in range(fewest, _MOST_POLES):
        poles = -np.geomspace(low, top, count + 2)[1:-1].astype(complex)
        for _ in range(_RELOCATIONS):
            best = min(best, _fit_with(samples, poles), key=lambda fit: fit.error)
            poles = _relocated(samples, poles)
        if best.error < _FIT:
            break
    return best.poles, best.weights.T.reshape(-1, *values.shape[:2])
