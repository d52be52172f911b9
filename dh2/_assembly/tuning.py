"""The empirical constants of quadrature. They decide speed; the tolerance is checked.

A Gauss rule of degree d on an edge errs as ρ^−(d+1), where ρ is the Bernstein ratio of the nearest singularity, and as
(κ·edge/4)^(d+1)/(d+1)! for the oscillation. The constants are the factors before those.
"""

import math

# The fixed rule of each element, for the relative error of the matrix. Fitted to the errors of sampled rows on a sphere
# and a graded head, and checked by the tolerance sweep.
POLE_ERROR = {False: 0.008, True: 0.0012}  # of the single layer, by whether the functions are linear
POLE_OF_DEGREE = {1: 12.0, 4: 0.3}  # where a degree errs by a multiple of that
POLE_OF_DOUBLE, POLE_OF_HYPERSINGULAR, POLE_ON_CURVES = 8.0, 4.0, 10.0
WAVE_ERROR = {False: (0.07, 0.5), True: (0.06, 1.0)}  # for even degrees, whose rules are symmetric, and for odd ones
WAVE_OF_HYPERSINGULAR = 0.3  # its far entries weigh little
LEAST_GAIN = 16  # of ρ^(d+1) at the reach; nearer than that the model does not hold
# An element has the fewest points whose reach is at most so many widths, or else such a share of its length.
REACH_IN_WIDTHS, REACH_IN_LENGTHS = {False: 1.3, True: 2.2}, 0.12
STRETCHED = 2.5  # from this aspect on, the hypersingular operator needs degree 4 along an element
REACH_IN_ROWS = 3.0  # widths, where whole rows are wanted
REACH_AT_DISTANCE = 12.0  # widths, where those rows are points far from the mesh

# The rules of a pair, by whether the functions are linear, for the relative error of all close entries. From a scan
# on a sphere, a cube, a graded head, stretched spheroids and cylinders of slivers.
PAIR_POLE_ERROR, ANGULAR_ERROR = {False: 0.02, True: 0.01}, {False: 0.03, True: 0.01}
AT_A_CORNER = 0.3  # times the angular error, for pairs that share only one
PAIR_WAVE_ERROR, RADIAL_ERROR = (0.1, 0.5), 0.1
PAIR_OF_DOUBLE, PAIR_OF_HYPERSINGULAR, PAIR_ON_CURVES = 8.0, 2.5, 10.0  # multiples of those
# From these aspects on, a pair errs so many times more: needles are singular along their whole length, and the
# hypersingular operator's curls cancel on them. By whether there is that operator.
SLIVER_ASPECTS, SLIVER_ERRORS = (3.5, 12.0), {False: (1.0, 2.0, 5.0), True: (1.0, 3.0, 30.0)}
# Graded rules: a share h of a line holds h^strength of what is singular. By whether a double layer weighs much.
GRADED_ERROR, STRENGTH = {False: 0.04, True: 1.5}, {False: 1.3, True: 0.9}
# A pair whose rule would have more points is cheaper in closed form. Touching pairs have fewer kinds, which fill lanes.
MOST_POINTS, MOST_TOUCHING_POINTS = 3000, 12_000

# Single precision serves from this accuracy on, while κ·distance is at most SINGLE_PHASE times the accuracy.
SINGLE_FROM, SINGLE_PHASE = 2e-6, 5e7
SINGLE_SPAN, SINGLE_DECAY = 1e6, 30.0  # the distance, and Im κ times it, within which they do not underflow


def widening(accuracy: float) -> float:
    """Of the reach at tight accuracies. The points' work grows as their square, and the near field is wide anyway."""
    return 1 + 0.6 * max(math.log10(5e-6 / accuracy), 0)
