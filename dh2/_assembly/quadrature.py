"""Which rule a pair of elements gets, for a relative accuracy.

Elements well apart get a degree each, from their size, their distance and the wave number. The
others climb a ladder of finer rules until the results agree; a pair that runs off the top, or
nearly touches, goes to `close_pairs`.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from dh2._arrays import Array, starts_of
from dh2._assembly import rules
from dh2._assembly.form import Form

DEGREES = {2: (1, 3, 5, 7, 9, 11, 13, 15, 19, 27), 3: (1, 2, 3, 4, 5, 6, 8, 11, 15, 21)}
RULE_COUNT = 10
RUNGS = 7
_APART_RUNGS = {2: (3, 7, 11, 15, 23, 35, 63), 3: (2, 4, 5, 8, 11, 15, 21)}  # degrees
_TOUCHING_RUNGS = {2: (2, 4, 6, 9, 14, 22, 40), 3: (2, 3, 4, 6, 8, 11, 15)}  # angular points
# The error of degree d on an element of radius ρ is modelled as C·b^(d+1), where b is the Bernstein
# ratio of a pole at the distance given, and as C·(κρ/2)^(d+1)/(d+1)! for the oscillation. The two
# constants, and the slack for P1, are the loosest of a scan that kept the near field's root mean square
# error below a third of the accuracy, on a sphere, a cube, a loudspeaker and a polygon.
_POLE_ERROR, _WAVE_ERROR, _LINEAR_SLACK = 0.1, 0.5, 3
SINGLE_FROM, SINGLE_PHASE = 2e-6, 5e7  # singles serve from this accuracy, up to κ·(a panel's span) = this × it
APART = 1.3  # times the sum of the radii: pairs nearer than this climb the ladder
NARROW = 0.3  # of the larger radius: across a gap less than this, rungs converge too slowly to be judged
SHADOW = 0.3  # of the other element's radius is taken off the distance
_CLOSEST = 1.6  # in radii; the model is not trusted nearer than this


class Quadrature(NamedTuple):
    accuracy: float
    reach: Array  # (RULE_COUNT,) a degree serves from this many radii away ...
    widest: Array  # (RULE_COUNT,) ... on elements up to this radius
    start: Array  # into `points`: RULE_COUNT² pairs of degrees, then RUNGS for 0 to 3 shared corners
    points: Array  # (n, 5)


def degree_limits(form: Form, accuracy: float) -> tuple[Array, Array]:
    """`reach` and `widest` of `Quadrature`."""
    order = np.array(DEGREES[form.green.dimension]) + (0 if form.linear else 1)
    allowed = accuracy * (_LINEAR_SLACK if form.linear else 1) / (order + 1 if form.sloped else 1)
    ratio = np.minimum((allowed / _POLE_ERROR) ** (1 / order), 1)
    factorial = np.array([float(math.factorial(n)) for n in order])
    phase = 2 * (allowed / _WAVE_ERROR * factorial) ** (1 / order)
    widest = phase / max(abs(form.green.wavenumber), 1e-100)
    widest[-1] = np.inf
    return np.maximum((ratio + 1 / ratio) / 2, _CLOSEST), widest


def quadrature(form: Form, accuracy: float, largest_radius: float) -> Quadrature:
    # Along ξ the integrand is a polynomial times exp(iκξr), with r about two radii.
    phase, terms = 2 * abs(form.green.wavenumber) * largest_radius, 1
    while (phase / 4) ** terms / math.factorial(terms) > accuracy:
        terms += 1
    radial = (terms + (6 if form.linear else 3)) // 2
    tables = _tables(form.green.dimension, form.linear, radial)
    return Quadrature(accuracy, *degree_limits(form, accuracy), *tables)


@functools.lru_cache(maxsize=8)
def _tables(dimension: int, linear: bool, radial: int) -> tuple[Array, Array]:
    listed = [rules.separate_rule(dimension, a, b) for a in DEGREES[dimension] for b in DEGREES[dimension]]
    listed += [rules.separate_rule(dimension, degree, degree) for degree in _APART_RUNGS[dimension]]
    listed += [
        rules.touching_rule(dimension, shared, angular, radial, linear)
        for shared in range(1, dimension + 1)
        for angular in _TOUCHING_RUNGS[dimension]
    ]
    return starts_of(np.array([len(rule) for rule in listed])), np.concatenate(listed)
