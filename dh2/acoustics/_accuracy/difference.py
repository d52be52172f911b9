"""How far two solutions of one model, on different meshes or of different orders, are from each other."""

import numpy as np

from dh2._arrays import Array
from dh2._element.geometry import chord_matrices, longest_edges
from dh2._element.shape_functions import reference_nodes, shape_values
from dh2.acoustics._model.filling import SOLID
from dh2.acoustics._model.locating import locate
from dh2.acoustics._results.power import all_round
from dh2.acoustics._results.solution import Solution

_MOST_RINGS = 16  # of directions: more would resolve the pattern, but change its mean square little
_MOST_ON_A_CIRCLE = 200
_ROOM_POINTS = 150
_TRIED_POINTS = 2000


def _relative(values: Array, better: Array, weights: Array | float = 1.0) -> float:
    """Of (cases, points) values, in the worst case."""
    peaks = np.maximum(np.abs(values), np.abs(better)).max(axis=1, keepdims=True) + 1e-300
    missed = (np.abs((values - better) / peaks) ** 2 * weights).sum(axis=1)
    whole = (np.abs(better / peaks) ** 2 * weights).sum(axis=1)
    return float(np.sqrt(missed / (whole + 1e-300)).max())


def difference(solution: Solution, better: Solution, points: Array | None) -> float:
    """Relative, in the scattered field at the points; or else in the far field, or throughout a room."""
    geometry = better.geometry
    if points is None and not geometry.interior:
        dimension = geometry.mesh.dimension
        rings = int(0.6 * abs(better.equations.wavenumbers[0]) * geometry.diameter) + 4
        directions, weights = all_round(dimension, min(rings, _MOST_RINGS if dimension == 3 else _MOST_ON_A_CIRCLE))
        patterns = [each.pattern([directions] * len(each.x)) for each in (solution, better)]
        return _relative(patterns[0], patterns[1], weights)

    if points is None:
        points = _throughout_the_room(solution, better)
    fields = [each.field(locate(each.geometry, points), total=False) for each in (solution, better)]
    return _relative(fields[0], fields[1])


def _throughout_the_room(solution: Solution, better: Solution) -> Array:
    """Random points that both have in a fluid. Each lies between two walls, so that narrow rooms get some."""
    geometry = better.geometry
    random = np.random.default_rng(0)
    walls = geometry.own_sides(geometry.domain != SOLID) // 2
    one, other = (geometry.regions.middles(each) for each in random.choice(walls, (2, _TRIED_POINTS)))
    points = one + random.uniform(0.05, 0.95, (_TRIED_POINTS, 1)) * (other - one)
    is_inside = np.ones(len(points), bool)
    for each in (solution, better):
        located = locate(each.geometry, points)
        is_inside &= (located.domain != SOLID) & (located.clearance > 0)
    return np.asarray(points[is_inside][:_ROOM_POINTS] if is_inside.any() else one[:_ROOM_POINTS])


def differences_by_element(solution: Solution, better: Solution) -> Array:
    """Each element's share of the difference's energy, for solutions of two orders on the same elements.

    A field's error is about the square of the error in that norm, in which p counts as ∫|p|²/h and q as h·∫|q|².
    """
    geometry = better.geometry
    dimension = geometry.mesh.dimension
    degree = better.equations.unknowns.degree
    raised = shape_values(solution.equations.unknowns.degree, dimension, reference_nodes(degree, dimension))
    _, masses = chord_matrices(geometry.own_corners, degree)
    lengths = longest_edges(geometry.own_corners) / degree

    energies = np.zeros((len(better.x), geometry.count))
    traces = zip(solution.equations.traces(solution.x), better.equations.traces(better.x), strict=True)
    for (lower, higher), weight in zip(traces, (1 / lengths, lengths), strict=True):
        change = higher - lower @ raised.T
        energies += weight * np.einsum("kesa,eab,kesb->ke", change.conj(), masses, change).real
    shares = (energies / (energies.sum(axis=1, keepdims=True) + 1e-300)).mean(axis=0)
    return np.asarray(shares if shares.any() else np.full(geometry.count, 1 / geometry.count))
