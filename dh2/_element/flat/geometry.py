"""Sizes, normals and distances of flat elements. `corners` is (elements, corners, dimension)."""

import numpy as np

from dh2._arrays import Array, across, lengths_of

# An element is flat to rounding when its height is this share of its longest edge.
_DEGENERATE = 1e-13


def edge_lengths(corners: Array) -> Array:
    """(elements, corners): the distance from each corner to the next."""
    return lengths_of(np.roll(corners, -1, axis=1) - corners)


def scaled_normals(corners: Array) -> Array:
    """Each element's normal, as long as its measure."""
    first = corners[:, 1] - corners[:, 0]
    if corners.shape[1] == 2:
        return np.stack([first[:, 1], -first[:, 0]], axis=1)
    return np.cross(first, corners[:, 2] - corners[:, 0]) / 2


def measures(corners: Array) -> Array:
    """Each triangle's area, or each segment's length."""
    return lengths_of(scaled_normals(corners))


def degenerate(corners: Array) -> Array:
    """Which elements have no measure."""
    longest = across(np.maximum, edge_lengths(corners))
    return np.asarray(measures(corners) <= _DEGENERATE * longest ** (corners.shape[1] - 1))


def local_stiffnesses(corners: Array) -> Array:
    """(elements, corners, corners): the integrals of the products of the linear shape functions' gradients."""
    measure = measures(corners)[:, None, None]
    if corners.shape[1] == 2:
        return np.asarray((2 * np.eye(2) - 1) / measure)
    opposite_edges = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
    return np.asarray(opposite_edges @ opposite_edges.transpose(0, 2, 1) / (4 * measure))


def reference_coordinates(corners: Array, points: Array) -> Array:
    """(elements, points, 2): the u and v of (elements, points, dimension) points that lie in each element's plane."""
    arms = points - corners[:, :1]
    first = corners[:, 1] - corners[:, 0]
    if corners.shape[1] == 2:
        duals = np.stack([first / lengths_of(first)[:, None] ** 2, 0 * first], axis=2)
    else:
        second = corners[:, 2] - corners[:, 0]
        normals = np.cross(first, second)
        normals /= lengths_of(normals)[:, None] ** 2
        duals = np.stack([np.cross(second, normals), np.cross(normals, first)], axis=2)
    return np.asarray(arms @ duals)


def nearest_points(corners: Array, points: Array) -> Array:
    """The point of each element that is nearest to its own point, or to one for all."""
    arms = np.expand_dims(points, -2) - corners
    sides = np.roll(corners, -1, axis=1) - corners
    shares = np.clip(np.einsum("eci,eci->ec", arms, sides) / lengths_of(sides) ** 2, 0, 1)
    from_sides = arms - shares[:, :, None] * sides
    offset = from_sides[np.arange(len(corners)), lengths_of(from_sides).argmin(axis=1)]
    if corners.shape[1] == 3:
        normals = scaled_normals(corners)
        is_over = (np.einsum("eci,ei->ec", np.cross(sides, arms), normals) > 0).all(axis=1)
        heights = np.einsum("ei,ei->e", arms[:, 0], normals) / lengths_of(normals) ** 2
        offset = np.where(is_over[:, None], heights[:, None] * normals, offset)
    return np.asarray(points - offset)


def winding(corners: Array, point: Array) -> Array:
    """Each element's share of the turn round a point. A closed outward surface sums to 1 inside, and 0 outside."""
    arms = corners - point
    if corners.shape[1] == 2:
        (x, y), (u, v) = arms.transpose(1, 2, 0)
        return np.asarray(np.arctan2(x * v - y * u, x * u + y * v) / (2 * np.pi))

    # Van Oosterom and Strackee's formula for a solid angle.
    lengths = lengths_of(arms)
    of_other_two = np.einsum("eci,eci->ec", np.roll(arms, 1, axis=1), np.roll(arms, 2, axis=1))
    volume = np.einsum("ei,ei->e", arms[:, 0], np.cross(arms[:, 1], arms[:, 2]))
    return np.asarray(np.arctan2(volume, lengths.prod(axis=1) + (lengths * of_other_two).sum(axis=1)) / (2 * np.pi))
