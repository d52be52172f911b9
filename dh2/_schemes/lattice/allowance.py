"""How much each level of the far field may err: a root mean square, in units of the kernel."""

import numpy as np

from dh2._arrays import Array
from dh2._assembly.form import Form
from dh2._assembly.space import Space
from dh2._schemes.lattice import tuning
from dh2._schemes.lattice.layout import LatticeLayout


def relative_allowance(layout: LatticeLayout, tolerance: float) -> Array:
    """In proportion to the size that the kernel would have without damping."""
    allowance = np.full(len(layout.edge), np.inf)
    for level, offsets in enumerate(layout.offsets):
        if len(offsets.uses):
            r = np.linalg.norm(offsets.offset, axis=1) * layout.edge[level]
            inverse = (4 * np.pi * r) ** 2 if layout.dimension == 3 else 4 * np.pi * (np.pi + 2 * abs(layout.wavenumber) * r)
            allowance[level] = tolerance * np.sqrt(np.average(1 / inverse, weights=offsets.uses))
    return allowance


def operator_allowance(layout: LatticeLayout, form: Form, space: Space, norm: float, tolerance: float) -> Array:
    """Share out an error of `tolerance` × `norm`, the matrix's Frobenius norm, among the levels.

    That norm is what a random vector sees. The levels with most blocks get most of the error, since
    that is where it saves most work.
    """
    allowance = relative_allowance(layout, tuning.MOST_RELATIVE * tolerance)
    counts = np.array([len(far) for far in layout.blocks.far])
    share = np.where(counts > 0, np.maximum(counts / max(counts.sum(), 1), 0.08), 0)
    for level in np.flatnonzero(counts).tolist():
        far, mass = layout.blocks.far[level], layout.blocks.rows.sum_over(level, space.integral**2)
        slope = np.hypot(tuning.DERIVATIVE_GAIN / layout.edge[level], 0.6 * abs(layout.wavenumber))
        gain = np.linalg.norm([form.single, form.double * slope, form.adjoint * slope, form.hypersingular * slope**2])
        allowed = tuning.FAR_SHARE * tolerance * norm * np.sqrt(share[level] / share.sum())
        # Below this, rounding decides the bases, and they would only grow.
        floor = allowance[level] / tolerance * 1e-12
        allowance[level] = np.clip(allowed / (gain * np.sqrt(mass[far.target] @ mass[far.source])), floor, allowance[level])
    return allowance
