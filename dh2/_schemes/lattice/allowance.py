"""How much each level of the far field may err: a root mean square, in units of the kernel."""

import numpy as np

from dh2._arrays import Array, across
from dh2._assembly.elements import CENTROID, LENGTH, MEASURE, NORMAL, Elements
from dh2._assembly.form import Form
from dh2._assembly.near_field import Side
from dh2._schemes.lattice import tuning
from dh2._schemes.lattice.layout import LatticeLayout

_ROUNDING = 1e-12  # of the kernel; below this, rounding decides the bases, and they would only grow


def relative_allowance(layout: LatticeLayout, tolerance: float) -> Array:
    """In proportion to the size that the kernel would have without damping."""
    allowance = np.full(len(layout.edge), np.inf)
    for level, offsets in enumerate(layout.offsets):
        if len(offsets.uses):
            r = np.linalg.norm(offsets.offset, axis=1) * layout.edge[level]
            inverse = (
                (4 * np.pi * r) ** 2 if layout.dimension == 3 else 4 * np.pi * (np.pi + 2 * abs(layout.wavenumber) * r)
            )
            allowance[level] = tolerance * np.sqrt(np.average(1 / inverse, weights=offsets.uses))
    return allowance


def _masses(side: Side) -> Array:
    """Each point's share of the sum of the basis functions' squared integrals, in tree order."""
    space, points = side.space, side.patches.points
    of_unknowns = across(np.add, np.append(space.integrals(), 0)[space.unknown[:, : space.shape_count]])
    return np.asarray(
        (of_unknowns * space.elements.facts[:, MEASURE] / space.shape_count)[points.element] * points.shares()
    )


def _wall_excess(layout: LatticeLayout, level: int, elements: Elements) -> Array:
    """For each element, what lying flat on a cell's wall adds to a derivative's squared error."""
    gap = np.full(len(elements.facts), np.inf)
    for axis in range(layout.dimension):
        inside = (elements.facts[:, CENTROID + axis] - layout.lattice.corner[axis]) / layout.edge[level]
        tilt = np.sqrt(np.abs(1 - elements.facts[:, NORMAL + axis] ** 2)) * elements.facts[:, LENGTH] / 2
        gap = np.minimum(gap, np.abs(inside - np.rint(inside)) + tilt / layout.edge[level])
    return np.asarray((tuning.WALL_GAIN**2 - 1) * np.exp(-gap / tuning.WALL_LAYER))


def _sensitivities(layout: LatticeLayout, form: Form, sides: tuple[Side, Side], levels: list[int]) -> Array:
    """(2, levels): the squared Frobenius norm of the error at an allowance of 1, and that of its worst block row."""
    tree, points, of_rows, found = layout.blocks.rows, sides[0].patches.points, _masses(sides[0]), []
    of_columns = of_rows if sides[0] is sides[1] else _masses(sides[1])
    for level in levels:
        far, mass = layout.blocks.far[level], tree.sum_over(level, of_rows)
        slope = np.hypot(tuning.DERIVATIVE_GAIN / layout.edge[level], 0.6 * abs(layout.wavenumber))
        derivatives = np.linalg.norm([form.double * slope, form.adjoint * slope, form.hypersingular * slope**2]) ** 2
        sources = np.bincount(far.target, tree.sum_over(level, of_columns)[far.source], len(mass))
        rows = on_walls = (abs(form.single) ** 2 + derivatives) * mass * sources
        if derivatives:
            excess = _wall_excess(layout, level, points.elements)[points.element] * of_rows
            on_walls = rows + derivatives * tree.sum_over(level, excess) * sources
        found.append((rows.sum(), on_walls.max()))
    return np.array(found).T


def _capped(wanted: Array, share: Array, total: float) -> Array:
    """What is wanted, each cut to one multiple of its share, so that the sum is at most the total."""
    order = np.argsort(wanted / share)
    granted, left = np.cumsum(wanted[order]) - wanted[order], np.cumsum(share[order][::-1])[::-1]
    return np.asarray(np.minimum(wanted, share * ((total - granted) / left).max()))


def operator_allowance(
    layout: LatticeLayout, form: Form, sides: tuple[Side, Side], norms: tuple[float, float], tolerance: float
) -> Array:
    """Share out the error among the levels, given the matrix's Frobenius norm and a lower bound of its spectral one.

    The first is what a random vector sees. The levels with most blocks get most of that error, since that is where it
    saves most work. The error's spectral norm is about the Frobenius norm of its largest block row, and the levels that
    add most to that are tightened until it is small enough too.
    """
    relative, counts = relative_allowance(layout, 1.0), np.array([len(far) for far in layout.blocks.far])
    allowance, used = relative * tuning.MOST_RELATIVE * tolerance, np.flatnonzero(counts)
    if len(used) == 0:
        return np.asarray(allowance)
    if form.double_share == 1:
        tolerance *= tuning.DOUBLE_ALONE
    share = np.maximum(counts[used] / counts.sum(), 0.08)
    whole, worst = _sensitivities(layout, form, sides, used.tolist()) + 1e-300
    wanted = np.minimum(allowance[used], tuning.FAR_SHARE * tolerance * norms[0] * np.sqrt(share / share.sum() / whole))
    damping = layout.wavenumber.imag / (abs(layout.wavenumber) or 1)  # damped kernels' errors add up in phase
    allowed = tuning.SPECTRAL_SHARE[layout.dimension] / (1 + damping) * tolerance * norms[1]
    if form.hypersingular and layout.dimension == 3:
        allowed *= tuning.HYPERSINGULAR_SLACK
    if (form.sloped or form.hypersingular) and layout.dimension == 3:
        allowed /= tuning.corner_gain(tolerance)
    squares = _capped(wanted**2 * worst, share, allowed**2 or np.inf)
    allowance[used] = np.sqrt(squares / worst)
    return np.maximum(allowance, relative * _ROUNDING)
