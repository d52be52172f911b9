"""The lattice scheme's empirical constants. They decide speed and size; the tolerance is checked.

Unless said otherwise, each was chosen by a scan for the fastest matvec within 4 KiB an unknown, on
the sphere of 131,072 triangles at κ = 32 and tolerance 1e-4, and in 2D on a circle at ten segments
a wavelength. "Box" is a cell's edge plus its mean overhang.
"""

import math

# A support goes down to a child if it overhangs it by at most this share of its edge. Beyond 0.3,
# boxes with a cell between them come so near that the ranks double.
MOST_OVERHANG = 0.27
# A cell is split if it and its neighbours hold this many times `near_width`.
CROWDED = {2: 1.45, 3: 2.2}
# Levels have c = 0 up to this κ·box, ...
LOW_FREQUENCY = {2: 14.0, 3: 6.0}
# ... and above it a square on the cube's face for at most this much of κ·box.
PHASE_PER_SQUARE = {2: 5.0, 3: 5.0}
# A block needs κ·box² ≤ this × the distance of its centres.
PARABOLIC = {2: 12.0, 3: 5.0}
# The far field does not begin on a level with fewer blocks than this; they would not repay its bases.
BLOCKS_A_DIRECTION = 8
# Levels with more squares a side take no blocks. This bounds the tables for bodies far apart.
MOST_SQUARES = {2: 2048, 3: 64}

# Errors, in units of a level's allowance. The first three add in squares.
INTERPOLATION_ERROR = 0.2
BASIS_ERROR = 0.42
COUPLING_ERROR = 0.75
# Coefficients are taken from samples through a longer basis, whose error is this share of the above.
EXTENDED_BASIS = 1 / 25

# The far field's share of the tolerance, and the most that a level may err by, in tolerances of the
# kernel's size there. The second keeps the finely meshed parts accurate, though they weigh little.
FAR_SHARE = 0.75
MOST_RELATIVE = 1.5
# The most that the worst block row may err by, in tolerances of the spectral norm. Over twenty meshes
# and operators the error's spectral norm was 0.2 to 0.7 times that row's in 3D, and up to 1.2 in 2D.
SPECTRAL_SHARE = {2: 0.5, 3: 1.3}
# A normal derivative multiplies a basis's error by this over the cell's edge. Fitted to the
# measured errors of the double layer on the sphere and the loudspeaker.
DERIVATIVE_GAIN = 9.0


def near_width(dimension: int, tolerance: float) -> float:
    """The unknowns wanted in the 3^dimension cells around a leaf. It grows as the ranks do."""
    digits = -math.log10(tolerance)
    return 20 + 10 * digits if dimension == 2 else 130 + 20 * digits**2


def cheapest_block(dimension: int, tolerance: float) -> float:
    """A block with fewer entries costs less in the near field than its coupling would."""
    return near_width(dimension, tolerance) ** 2 / (200 if dimension == 2 else 1800)


def expected_rank(dimension: int, tolerance: float, phase: float, directional: bool) -> float:
    """Of a basis at κ·box = `phase`; a fit to built operators, for estimates alone."""
    digits = -math.log10(tolerance)
    if dimension == 2:
        return 4 + 2 * digits if directional else 3 + 3 * digits + 1.2 * phase
    return 2 * digits**2 if directional else 4 + 4.6 * digits**2 + phase * digits
