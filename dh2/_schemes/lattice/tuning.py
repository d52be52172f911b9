"""The lattice scheme's empirical constants. They decide speed and size; the tolerance is checked.

The 3D ones were compared on the sphere of 131,072 triangles at κ = 32 and tolerance 1e-4, for the time of
a matvec and a build. The 2D ones keep the tolerance on the benchmark's curves, and are not tuned for speed.
"Box" is a cell's edge plus its overhang.
"""

import math

# An element's points stay together in a leaf if they overhang it by at most this share of its edge.
MOST_OVERHANG = 0.08
# A cell is split if it and its neighbours hold points of this many times `near_width` elements, ...
CROWDED = {2: 1.45, 3: 2.2}
# ... or if its κ·box is more than CALM, and they hold this many points. Directions would multiply a leaf's basis; and
# twice CALM needs only the fewest, whose transfers to c = 0 share no matrices.
CALM = {2: 14.0, 3: 4.6}
FEWEST_POINTS = 40
# Levels have c = 0 up to this κ·box, ...
LOW_FREQUENCY = {2: 14.0, 3: 6.0}
# ... and above it a square on the cube's face for at most this much of κ·box.
PHASE_PER_SQUARE = {2: 5.0, 3: 5.0}
_FULL_SQUARES = 1.14  # calm edges; twice this, with the overhang of leaves that are smaller, fills two squares
# The far field does not begin on a level with fewer blocks than this; they would not repay its bases.
BLOCKS_A_DIRECTION = 8
# Levels with more squares a side take no blocks. This bounds the tables for bodies far apart.
MOST_SQUARES = {2: 2048, 3: 64}

NARROW_WIDTH = 1.25  # where panels can be narrow; not at the loosest tolerances, which are asked for to save memory
LINEAR_WIDTH = 1.15  # P1 has half as many unknowns as triangles, but its leaves share rows
# On a smaller P1 mesh few blocks share a coupling, so wider leaves build and multiply faster. Not where CALM sets them.
SMALL_MESH = 20_000
SMALL_WIDTH = 1.9

WORTH_POWER = 0.75  # less than the unknowns' 1, since leaves that are no larger than the elements share most rows

_TIGHT = 2e-5  # from this tolerance down, errors gather in the corners of cells

# In units of a level's allowance. It adds in squares to the `basis_errors`.
COUPLING_ERROR = 0.75
PRUNED = 0.5  # of the error of interpolation, for the products of polynomials that the leaves leave out
# Coefficients are taken from samples through a longer basis, whose error is this share of the truncation.
EXTENDED_BASIS = 1 / 25

# The far field's share of the tolerance, and the most that a level may err by, in tolerances of the
# kernel's size there. The second keeps the finely meshed parts accurate, though they weigh little.
FAR_SHARE = 0.7
MOST_RELATIVE = 1.5
# The most that the worst block row may err by, in tolerances of the spectral norm. Over twenty meshes
# and operators the error's spectral norm was 0.2 to 0.7 times that row's in 3D, and up to 1.2 in 2D.
SPECTRAL_SHARE = {2: 0.5, 3: 1.3}
HYPERSINGULAR_SLACK = 2.0  # in 3D; the factor there was below 0.3
# What normal derivatives add to the digits that the ranks follow, by κ·box over LOW_FREQUENCY.
DERIVATIVE_DIGITS = (0.7, 1.0), (0.3, 1.1)
# A normal derivative multiplies a basis's error by about this over the cell's edge. With it, the double
# layer's measured errors on the sphere and the cube are those of the single layer.
DERIVATIVE_GAIN = 9.0
DOUBLE_ALONE = 0.6  # of the tolerance, where double layers are most of the norm: in wide leaves they err more than that
# On a flat face that lies in a cell's wall the derivative errs this many times more, and the excess
# fades over this share of the edge. Boxes of regular elements often have such a face.
WALL_GAIN = 3.5
WALL_LAYER = 0.03


def worth_of(dimension: int, shape_degree: int) -> float:
    """How many elements with linear functions one of this degree counts as."""
    return float(max(shape_degree, 1) ** (WORTH_POWER * (dimension - 1)))


def near_width(dimension: int, tolerance: float, shape_degree: int) -> float:
    """The elements wanted in the 3^dimension cells around a leaf. It grows as the ranks do."""
    digits = -math.log10(tolerance)
    if dimension == 2:
        return (20 + 10 * digits) / worth_of(dimension, shape_degree)
    width = 130 + 20 * digits**2
    if shape_degree:
        width *= LINEAR_WIDTH
    if 2.5 < digits < 4.01:
        width *= NARROW_WIDTH
    return width / worth_of(dimension, shape_degree)


def far_part_of(tolerance: float, narrow: bool, elements: int) -> float:
    """How much of its share the far field may use."""
    part = 1.0
    if narrow and tolerance < 2e-4:  # narrow panels take some
        part *= 0.88
    if elements < SMALL_MESH and tolerance > _TIGHT:  # the check scatters most, and a second attempt costs more
        part *= 0.85
    return part


def shrinking(leaf: float, body: float, tolerance: float) -> float:
    """A factor on 3D leaves, if a little less would halve every directional level's squares. Sizes are calm edges."""
    beyond = 2 ** (math.log2(leaf / _FULL_SQUARES) % 1)
    return 1 / beyond if beyond < 1.25 and body > 8 and tolerance > _TIGHT else 1


def parabolic(dimension: int, tolerance: float) -> float:
    """A directional block needs κ·box² ≤ this × the distance of its centres.

    At tight tolerances the nearest blocks' errors gather in the corners, which samples seldom reach.
    """
    if dimension == 2:
        return 12.0
    return 5.0 if tolerance > _TIGHT else 3.2


def basis_errors(tolerance: float) -> tuple[float, float]:
    """Of interpolation and of truncation, in units of a level's allowance.

    At tight tolerances they gather in a cell's corners, where a few rows bear them and decide the spectral norm.
    """
    return (0.2, 0.42) if tolerance > _TIGHT else (0.03, 0.2)


def corner_gain(tolerance: float) -> float:
    """How a derivative's error grows with the degree in a cell's corners, where it decides the spectral norm."""
    return 1 + 0.35 * max(math.log10(1e-5 / tolerance), 0)


def cheapest_block(dimension: int, width: float, shape_degree: int) -> float:
    """A block with fewer pairs of elements costs less in the near field than its coupling would."""
    if dimension == 2:
        return width**2 / 200
    return width**2 / (6000 if shape_degree else 1800)


def expected_sizes(dimension: int, digits: float, phase: float, squares: int) -> tuple[float, float]:
    """A basis's rank at κ·box = `phase`, and the share of its square that a coupling keeps.

    A fit to thirty built operators, for estimates alone.
    """
    if dimension == 2:
        return (7 + 1.5 * digits, 1) if squares else (3 + 3.5 * digits + 1.4 * phase, 0.4)
    if squares:
        return (16 + 1.35 * digits**2) * (0.55 + 0.22 * phase / squares) * (1 if squares == 2 else 0.85), 0.6
    return 8 + 2.95 * digits**2 + phase**2 * (1.1 + 0.16 * digits), 0.33
