"""The empirical constants of the rules for pairs. They decide speed; the tolerance is checked.

A rule's degree in one variable must resolve the shape functions, and three things that add as the sides of a box do:
the wave, the element's bend, and the kernel's pole. The weights were fitted to the errors of single variables, on a
cube, a spheroid and spheres of 72 to 2,048 triangles, for degrees 0 to 3, κ·edge up to 7 and accuracies from 3e-3 to
3e-7. The degrees that they give scatter by 0.6 to 0.9 round those that were needed.
"""

from typing import NamedTuple


class Need(NamedTuple):
    """degree = constant + shapes·(their degree) + |(wave·W, bend·B, pole·P)|, where W, B and P are in `pair_rules`."""

    constant: float
    shapes: float
    wave: float
    bend: float
    pole: float


# Errors must fall from this share of the close entries' norm to the accuracy.
FIRST_ERROR = 0.013
OF_DOUBLE = 3.0  # the double layer's are so many times larger,
ON_CURVES = 10.0  # and any in 2D
LEAST_GAIN = 1.0  # the logarithm of that fall
SLOWS_FROM = 6.0  # beyond which it is slower by this share:
SLOWING = 0.35

APART = Need(-0.3, 1.0, 0.68, 0.55, 0.92)
# For touching elements, by their shared corners less 1. Identical segments count as identical triangles.
ANGULAR = Need(0.9, 0.93, 0.37, 0.26, 0.68), Need(1.1, 0.75, 0.3, 0.35, 0.78), Need(0.6, 0.14, 0.15, 0, 0.8)
SMOOTH = Need(0, 0, 0, 0, 0), Need(0.5, 1.76, 0, 0.66, 0), Need(0.8, 1.6, 0, 0.7, 0)
RADIAL = Need(1.2, 1.57, 1.0, 0.49, 0), Need(1.2, 1.45, 1.0, 0.53, 0), Need(0.5, 1.24, 0.8, 0.48, 0)
LARGEST_BEND = 3.0  # a stronger one lies within the surface, where the Jacobian is a polynomial

# Of graded rules, whose poles are their own business:
OUTER = Need(0, 2.0, 0.65, 0.55, 0)
INNER = Need(1.0, 1.0, 0.65, 0.55, 0)
POLAR_ERROR = 1.0

# A pair whose rule would have more points is cheaper by a graded one.
MOST_POINTS = 400_000
MOST_TOUCHING_POINTS = 100_000
