"""How much each level of the far field may err: a root mean square, in units of the kernel."""

from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, across
from dh2._assembly.patches import Side
from dh2._element.table import Elements
from dh2._helmholtz.form import Form
from dh2._schemes.cover import Covers
from dh2._schemes.lattice import tuning
from dh2._schemes.lattice.layout import LatticeLayout
from dh2._schemes.scheme import Budget

_ROUNDING = 1e-12  # of the kernel; below this, rounding decides the bases, and they would only grow
_LEAST_SHARE = 0.08  # of the blocks, as which any level counts


def relative_allowance(layout: LatticeLayout, tolerance: float) -> Array:
    """For each level, that share of the size that the kernel would have in its blocks without damping."""
    allowance = np.full(len(layout.edge), np.inf)
    for level, offsets in enumerate(layout.offsets):
        if not len(offsets.uses):
            continue
        r = np.linalg.norm(offsets.offset, axis=1) * layout.edge[level]
        if layout.dimension == 3:
            squares = 1 / (4 * np.pi * r) ** 2
        else:
            squares = 1 / (4 * np.pi * (np.pi + 2 * abs(layout.wavenumber) * r))
        allowance[level] = tolerance * np.sqrt(np.average(squares, weights=offsets.uses))
    return allowance


def operator_allowance(layout: LatticeLayout, form: Form, covers: Covers, budget: Budget) -> Array:
    """Share out an operator's error among the levels.

    The Frobenius norm is what a random vector sees. The levels with most blocks get most of that error, since that is
    where it saves most work. The error's spectral norm is about the Frobenius norm of its largest block row, and the
    levels that add most to that are tightened until it is small enough too.
    """
    kernel_size = relative_allowance(layout, 1.0)
    allowance: Array = kernel_size * tuning.MOST_RELATIVE * budget.error
    block_counts = np.array([len(far) for far in layout.blocks.far])
    used = np.flatnonzero(block_counts)
    if len(used) == 0:
        return allowance

    error = budget.error * tuning.DOUBLE_ALONE if form.double_share == 1 else budget.error
    share = np.maximum(block_counts[used] / block_counts.sum(), _LEAST_SHARE)
    whole, worst_row = _sensitivities(layout, form, covers, used.tolist())
    for_frobenius = tuning.FAR_SHARE * error * budget.frobenius_norm * np.sqrt(share / share.sum() / whole)
    wanted = np.minimum(allowance[used], for_frobenius)

    in_worst_row = _allowed_in_a_row(layout, form, error, budget.least_spectral_norm)
    squares = _capped(wanted**2 * worst_row, share, in_worst_row**2 or np.inf)
    allowance[used] = np.sqrt(squares / worst_row)
    return np.maximum(allowance, kernel_size * _ROUNDING)


def _allowed_in_a_row(layout: LatticeLayout, form: Form, error: float, spectral_norm: float) -> float:
    """The Frobenius norm by which the worst block row may err."""
    damping = layout.wavenumber.imag / (abs(layout.wavenumber) or 1)  # damped kernels' errors add up in phase
    allowed = tuning.SPECTRAL_SHARE[layout.dimension] / (1 + damping) * error * spectral_norm
    if layout.dimension == 3 and form.hypersingular:
        allowed *= tuning.HYPERSINGULAR_SLACK
    if layout.dimension == 3 and form.has_derivatives:
        allowed /= tuning.corner_gain(error)
    return allowed


class _Sensitivities(NamedTuple):
    """For each level, the squared Frobenius norm of the error at an allowance of 1."""

    whole: Array
    worst_row: Array  # of its worst block row


def _sensitivities(layout: LatticeLayout, form: Form, covers: Covers, levels: list[int]) -> _Sensitivities:
    tree = layout.blocks.rows
    points = covers.rows.side.patches.points
    of_rows = _masses(covers.rows.side)
    of_columns = of_rows if covers.mutual else _masses(covers.columns.side)

    whole = []
    worst_row = []
    for level in levels:
        far = layout.blocks.far[level]
        targets = tree.sum_over(level, of_rows)
        sources = np.bincount(far.target, tree.sum_over(level, of_columns)[far.source], len(targets))
        gain = np.hypot(tuning.DERIVATIVE_GAIN / layout.edge[level], 0.6 * abs(layout.wavenumber))  # of a derivative
        derivatives = np.linalg.norm([form.double * gain, form.adjoint * gain, form.hypersingular * gain**2]) ** 2
        rows = (abs(form.single) ** 2 + derivatives) * targets * sources
        whole.append(rows.sum())
        if derivatives:
            excess = _wall_excess(layout, level, points.elements)[points.element] * of_rows
            rows = rows + derivatives * tree.sum_over(level, excess) * sources
        worst_row.append(rows.max())
    return _Sensitivities(np.array(whole) + 1e-300, np.array(worst_row) + 1e-300)


def _masses(side: Side) -> Array:
    """Each point's share of the sum of the basis functions' squared integrals, in tree order."""
    space = side.space
    points = side.patches.points
    integrals = across(np.add, np.append(space.integrals(), 0)[space.unknown[:, : space.shape_count]])
    of_elements = integrals * space.elements.measures / space.shape_count
    return np.asarray(of_elements[points.element] * points.shares())


def _wall_excess(layout: LatticeLayout, level: int, elements: Elements) -> Array:
    """For each element, what lying flat on a cell's wall adds to a derivative's squared error."""
    edge = layout.edge[level]
    gap = np.full(elements.size, np.inf)
    for axis in range(layout.dimension):
        in_cells = (elements.centroids[:, axis] - layout.lattice.corner[axis]) / edge
        tilt = np.sqrt(np.abs(1 - elements.normals[:, axis] ** 2)) * elements.lengths / 2
        gap = np.minimum(gap, np.abs(in_cells - np.rint(in_cells)) + tilt / edge)
    return np.asarray((tuning.WALL_GAIN**2 - 1) * np.exp(-gap / tuning.WALL_LAYER))


def _capped(wanted: Array, share: Array, total: float) -> Array:
    """What is wanted, each cut to one multiple of its share, so that the sum is at most the total."""
    order = np.argsort(wanted / share)
    granted_before = np.cumsum(wanted[order]) - wanted[order]
    shares_left = np.cumsum(share[order][::-1])[::-1]
    return np.asarray(np.minimum(wanted, share * ((total - granted_before) / shares_left).max()))
