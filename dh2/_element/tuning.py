"""The empirical constants of quadrature. They decide speed; the tolerance is checked.

A Gauss rule of degree d on an edge errs as ρ^−(d+1), where ρ is the Bernstein ratio of the nearest singularity, and as
(κ·edge/4)^(d+1)/(d+1)! for the oscillation. The constants are the factors before those. A table with the keys 0, 1, …
is read by the degree of the shape functions.
"""

import math

# The fixed rule of each element, for the relative error of the matrix. Fitted to the errors of sampled rows on a sphere
# and a graded head, and checked by the tolerance benchmark.
SPENT_DEGREE = {0: 0, 1: 0, 2: 2, 3: 3}  # of a rule, on the shape functions. That of linear ones is in their errors.
POLE_ERROR = {0: 0.008, 1: 0.0012, 2: 0.004, 3: 0.004}  # of the single layer
POLE_OF_DEGREE = {1: 12.0, 4: 0.3}  # rules of these degrees err by a multiple of the first
POLE_AT_A_POINT = 0.03  # for the entries of one point, beyond the degree of the shape functions
POLE_OF_DOUBLE = 8.0  # the double layer errs by this multiple, and so do
POLE_OF_HYPERSINGULAR = 4.0  # the hypersingular operator
POLE_ON_CURVES = 10.0  # and any operator in 2D
# For rules of even and of odd degrees:
WAVE_ERROR = {0: (0.07, 0.5), 1: (0.06, 1.0), 2: (0.06, 0.06), 3: (0.05, 0.05)}
WAVE_OF_HYPERSINGULAR = 0.3  # its far entries weigh little
LEAST_GAIN = 16  # of ρ^(d+1) at the reach; nearer than that the model does not hold

# An element has the fewest points whose reach is at most so many widths, or else such a share of its length.
REACH_IN_WIDTHS = {0: 1.3, 1: 2.2, 2: 1.0, 3: 0.8}
REACH_IN_LENGTHS = 0.12
REACH_IN_ROWS = 3.0  # widths, where whole rows are wanted
REACH_AT_DISTANCE = 12.0  # widths, where those rows are points far from the mesh
STRETCHED = 2.5  # from this aspect on, the hypersingular operator needs degree 4 along an element

# A curved element's Jacobian has a pole at about 1/(this × its bend) of its lengths. The bend also stretches the wave.
POLE_OF_BEND = 2.0
BEND_ERROR = 0.12
MOST_FOR_A_BEND = 16  # degrees; a stronger bend lies within the surface, where the Jacobian is a polynomial
STRETCH_OF_BEND = 0.5

# The rules of a pair of flat elements with linear functions, for the relative error of all close entries. From a scan
# on a sphere, a cube, a graded head, stretched spheroids and cylinders of slivers.
PAIR_POLE_ERROR = {0: 0.02, 1: 0.01}
PAIR_WAVE_ERROR = (0.1, 0.5)
ANGULAR_ERROR = {0: 0.03, 1: 0.01}
AT_A_CORNER = 0.3  # times the angular error, for pairs that share only one
RADIAL_ERROR = 0.1
PAIR_OF_DOUBLE = 8.0  # multiples of those, as above
PAIR_OF_HYPERSINGULAR = 2.5
PAIR_ON_CURVES = 10.0

# From these aspects on, a pair errs so many times more: needles are singular along their whole length, and the
# hypersingular operator's curls cancel on them.
SLIVER_ASPECTS = (3.5, 12.0)
SLIVER_ERRORS = (1.0, 2.0, 5.0)
SLIVER_ERRORS_OF_HYPERSINGULAR = (1.0, 3.0, 30.0)

# Graded rules: a share h of a line holds h^strength of what is singular. The second two are for a stronger singularity:
# the double layer's, and any on a curve.
GRADED_ERROR = 0.04
STRENGTH = 1.3
STRONG_GRADED_ERROR = 1.5
STRONG_STRENGTH = 0.9

# A pair whose rule would have more points is cheaper in closed form. Touching pairs have fewer kinds, which fill lanes.
MOST_POINTS = 3000
MOST_TOUCHING_POINTS = 12_000
POINTS_WHEN_CLOSE = 300  # a pair that needs more is looked at again: it may touch, or have a wider gap elsewhere


def widening(accuracy: float) -> float:
    """The reach's factor at tight accuracies. The points' work grows as their square, and the near field is wide."""
    return 1 + 0.6 * max(math.log10(5e-6 / accuracy), 0)
