"""Neighbouring frequencies, of which only some are built.

Over a band, the kernel at any frequency is a fixed combination of those at a few, its anchors, for all distances that
the mesh has. So is the matrix. The anchors are solved as usual, and the others in the span of their solutions.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.special import hankel1

from dh2._arrays import Array
from dh2._native.threads import serial_blas
from dh2.acoustics._equations.equations import Equations
from dh2.acoustics._solving.operators import expected_bytes
from dh2.acoustics._solving.setup import Setup
from dh2.acoustics._solving.solver import Attempt, Solved, solve
from dh2.acoustics._solving.span import MOST_VECTORS, Span

_KERNEL_SHARE = 0.3  # of the tolerance, at the worst distance
_MOST_GAIN = 2.0  # of the sum of the squared weights, by which the anchors' own squared errors grow
_WORTH = 0.75  # a band has at most this share of anchors,
_FEWEST = 6  # and at least so many frequencies
_MOST_CASES = 5  # four sources, and the driven parts by themselves
_TIGHTEST = 1e-10  # below this tolerance, rounding would decide the span
_MOST_ANCHORS = 24
_MOST_IN_A_TASK = 10  # fewer anchors in a task give an executor more to spread
_MEMORY_SHARE = 0.4  # of what operators may take
_WORKERS = 4  # that may share a host


class Band(NamedTuple):
    members: list[int]  # of the sweep's frequencies
    anchors: list[int]  # among the members
    weights: Array  # (members, anchors)

    @staticmethod
    def of_one(member: int) -> "Band":
        return Band([member], [0], np.ones((1, 1)))


def _kernels(equations: Sequence[Equations]) -> Array:
    """(terms, frequencies): all that the equations' kernels are made of, at distances across the mesh."""
    geometry = equations[0].geometry
    wavenumbers = np.array([each.wavenumbers for each in equations])
    alphas = np.array([each.alphas for each in equations])
    terms = []
    for domain, size_class in sorted({(each.domain, each.size_class) for each in equations[0].unknowns.rows}):
        kappa = wavenumbers[:, domain]
        alpha = alphas[:, domain, size_class]
        count = 24 + int(3 * np.ptp(kappa.real) * geometry.diameter)
        phase = kappa * geometry.diameter * np.concatenate([[1e-4, 1e-3], (np.arange(count) + 1) / count])[:, None]
        if geometry.mesh.dimension == 3:
            value = np.exp(1j * phase)
            slope = value * (1 - 1j * phase)
        else:
            value = hankel1(0, phase)
            slope = phase * hankel1(1, phase)
        terms += [value, slope, alpha * slope, alpha * kappa**2 * value, [np.ones(len(kappa)), alpha]]
    table = np.concatenate(terms)
    return np.asarray(table / (np.abs(table).max(axis=1, keepdims=True) + 1e-300))


def _interpolation(equations: Sequence[Equations], most: int) -> tuple[list[int], Array] | None:
    """The anchors and the weights, if at most so many serve."""
    wavenumbers = np.array([each.wavenumbers for each in equations])
    if np.ptp(wavenumbers.real, axis=0).max() * equations[0].geometry.diameter > 6 * most:
        return None
    tolerance = min(each.tolerance for each in equations)
    if tolerance < _TIGHTEST:
        return None
    table = _kernels(equations)
    allowed = _KERNEL_SHARE * tolerance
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


def _divided(equations: Mapping[int, Equations], members: list[int], most: int) -> Iterator[Band]:
    """Divide frequencies, in ascending order, into bands of at most so many anchors, and single ones."""
    chosen = [equations[member] for member in members]
    if len(members) >= _FEWEST and most > 1:
        found = _interpolation(chosen, most) if len({each.values.uneven for each in chosen}) == 1 else None
        if found is None:
            yield from _divided(equations, members[: len(members) // 2], most)
            yield from _divided(equations, members[len(members) // 2 :], most)
            return
        anchors, weights = found
        if len(anchors) <= _WORTH * len(members):
            yield Band(members, anchors, weights)
            return
    yield from map(Band.of_one, members)


def anchor_bytes(equations: Equations) -> int:
    """The memory that one anchor takes: its operators, and their products with a band's span."""
    with serial_blas():
        return expected_bytes(equations) + 16 * MOST_VECTORS * equations.unknowns.size * len(equations.unknowns.blocks)


def plan(setup: Setup, equations: Mapping[int, Equations], spread: bool) -> list[Band]:
    """Divide numbered frequencies into bands that fit in memory. `spread` says whether an executor will solve them.

    A band must be solved at the tightest of its members' tolerances. Collective: every rank of the setup must call it.
    """
    return setup.ranks.first("a sweep", lambda: _plan(setup, equations, spread))  # hosts may differ in their memory


def _plan(setup: Setup, equations: Mapping[int, Equations], spread: bool) -> list[Band]:
    ascending = sorted(equations, key=lambda member: equations[member].values.frequency)
    top = equations[ascending[-1]]
    if len(equations) < _FEWEST or len(top.cases) > _MOST_CASES or not top.unknowns.size:
        return [Band.of_one(member) for member in sorted(equations)]
    room = _MEMORY_SHARE * setup.limit() / (_WORKERS if spread else 1)
    largest = setup.equations(top.values, top.cases, min(each.tolerance for each in equations.values()))
    most = min(int(room / max(anchor_bytes(largest), 1)), _MOST_IN_A_TASK if spread else _MOST_ANCHORS)
    with serial_blas():
        return sorted(_divided(equations, ascending, most), key=lambda band: min(band.members))


def attempts(
    setup: Setup, equations: Sequence[Equations], band: Band, starts: Mapping[int, Array]
) -> Iterator[tuple[int, Attempt]]:
    """Attempt each member of a band once, and yield its place among them as it ends.

    `equations` are the members', and `starts` has earlier solutions of any of them.
    """
    anchors: dict[int, Solved] = {}
    for at in sorted(band.anchors):
        anchors[at] = solve(setup, equations[at], starts.get(at))
        yield at, anchors[at].attempt
    others = [at for at in range(len(equations)) if at not in anchors]
    if not others:
        return
    with serial_blas(), setup.ranks.together("a band's solve"):
        in_order = [anchors.pop(at) for at in band.anchors]
        found = Span(setup, equations, band.weights, in_order).solve(others)
    del in_order  # the anchors' operators go before any other is built
    for at in others:
        yield at, found.get(at) or solve(setup, equations[at], starts.get(at)).attempt
