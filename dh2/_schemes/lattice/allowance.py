"""How much each level of the far field may err: a root mean square, in units of the kernel."""

import numpy as np

from dh2._arrays import Array, across
from dh2._assembly.form import Form
from dh2._assembly.space import Space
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


def _wall_excess(layout: LatticeLayout, space: Space, level: int) -> Array:
    """For each cluster, what its supports that lie flat on a cell's wall add to a derivative's squared error."""
    low, high = ((side - layout.lattice.corner) / layout.edge[level] for side in (space.low, space.high))
    wall = np.rint((low + high) / 2)
    reach = across(np.minimum, np.maximum(high - wall, wall - low))
    excess = (tuning.WALL_GAIN**2 - 1) * np.exp(-reach / tuning.WALL_LAYER)
    return layout.blocks.rows.sum_over(level, excess * space.integral**2)


def operator_allowance(
    layout: LatticeLayout, form: Form, space: Space, norms: tuple[float, float], tolerance: float
) -> Array:
    """Share out the error among the levels, given the matrix's Frobenius and spectral norms.

    The first is what a random vector sees. The levels with most blocks get most of that error, since
    that is where it saves most work. The error's spectral norm is about the Frobenius norm of its
    largest block row, and all levels are tightened alike until that is small enough too.
    """
    relative = relative_allowance(layout, 1.0)
    allowance, worst_row = relative * tuning.MOST_RELATIVE * tolerance, 0.0
    counts = np.array([len(far) for far in layout.blocks.far])
    share = np.where(counts > 0, np.maximum(counts / max(counts.sum(), 1), 0.08), 0)
    for level in np.flatnonzero(counts).tolist():
        far, mass = layout.blocks.far[level], layout.blocks.rows.sum_over(level, space.integral**2)
        slope = np.hypot(tuning.DERIVATIVE_GAIN / layout.edge[level], 0.6 * abs(layout.wavenumber))
        derivatives = np.linalg.norm([form.double * slope, form.adjoint * slope, form.hypersingular * slope**2]) ** 2
        sources = np.bincount(far.target, mass[far.source], len(mass))
        rows = (abs(form.single) ** 2 + derivatives) * mass * sources
        allowed = tuning.FAR_SHARE * tolerance * norms[0] * np.sqrt(share[level] / share.sum() / rows.sum())
        allowance[level] = min(allowed, allowance[level])
        if derivatives:
            rows += derivatives * _wall_excess(layout, space, level) * sources
        worst_row = np.hypot(worst_row, allowance[level] * np.sqrt(rows.max()))
    damping = layout.wavenumber.imag / (abs(layout.wavenumber) or 1)  # damped kernels' errors add up in phase
    allowed = tuning.SPECTRAL_SHARE[layout.dimension] / (1 + damping) * tolerance * norms[1]
    if form.hypersingular and layout.dimension == 3:
        allowed *= tuning.HYPERSINGULAR_SLACK
    return np.maximum(allowance * (allowed / worst_row if 0 < allowed < worst_row else 1), relative * _ROUNDING)
