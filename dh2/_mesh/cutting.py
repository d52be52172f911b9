"""Whether two triangles cut through each other. Those that only touch do not."""

from typing import NamedTuple

from dh2._arrays import Array
from dh2._native.compiler import inline, inner
from dh2._native.triples import Triple, cross, dot, length, minus, scaled, triple

Corners = tuple[Triple, Triple, Triple]


class Triangles(NamedTuple):
    points: Array
    corners: Array  # (triangles, 3) indices of points
    beyond: Array  # (triangles, 3) the far corner of the one neighbour across each side, or -1
    slack: Array  # (triangles,) a distance that rounding may explain


@inline
def corners_of(triangles: Triangles, t: int) -> Corners:
    points, corners = triangles.points, triangles.corners
    return triple(points, corners[t, 0], 0), triple(points, corners[t, 1], 0), triple(points, corners[t, 2], 0)


@inline
def unit(a: Triple) -> Triple:
    return scaled(a, 1 / length(a))


@inline
def _normal(x: Corners) -> Triple:
    return unit(cross(minus(x[1], x[0]), minus(x[2], x[0])))


@inline
def _height(point: Triple, origin: Triple, normal: Triple, slack: float) -> float:
    height = dot(minus(point, origin), normal)
    return height if abs(height) > slack else 0.0


@inline
def _heights(x: Corners, origin: Triple, normal: Triple, slack: float) -> Triple:
    return (
        _height(x[0], origin, normal, slack),
        _height(x[1], origin, normal, slack),
        _height(x[2], origin, normal, slack),
    )


@inner
def _apart_in_plane(x: Corners, y: Corners, slack: float) -> bool:
    """Whether a side of x has all of y outside it."""
    normal = _normal(x)
    for k in range(3):  # noqa: SIM110 (kernels have no generators)
        if max(_heights(y, x[k], unit(cross(normal, minus(x[(k + 1) % 3], x[k]))), slack)) <= 0:
            return True
    return False


@inner
def _passes_at_a_side(
    triangles: Triangles, t: int, heights: Triple, plane: tuple[Triple, Triple], slack: float
) -> bool:
    """Whether a side of t lies in the plane, and the surface goes on to the other side of it."""
    for k in range(3):
        if heights[k] == 0 and heights[(k + 1) % 3] == 0 and triangles.beyond[t, k] >= 0:
            further = _height(triple(triangles.points, triangles.beyond[t, k], 0), plane[0], plane[1], slack)
            return bool(further * heights[(k + 2) % 3] < 0)
    return False


@inner
def _stretch(x: Corners, heights: Triple, origin: Triple, line: Triple) -> tuple[float, float]:
    """Where a triangle meets the other's plane, along the line that the two planes share."""
    low, high = 1e300, -1e300
    for k in range(3):
        here, there = heights[k], heights[(k + 1) % 3]
        if here == 0 or here * there < 0:
            at = dot(minus(x[k], origin), line)
            if here != 0:
                at += dot(minus(x[(k + 1) % 3], x[k]), line) * here / (here - there)
            low = min(low, at)
            high = max(high, at)
    return low, high


@inner
def cut(triangles: Triangles, t: int, u: int) -> bool:
    x = corners_of(triangles, t)
    y = corners_of(triangles, u)
    slack = min(triangles.slack[t], triangles.slack[u])

    m = _normal(x)
    of_y = _heights(y, x[0], m, slack)
    if min(of_y) > 0 or max(of_y) < 0:
        return False
    n = _normal(y)
    of_x = _heights(x, y[0], n, slack)
    if min(of_x) == max(of_x) == 0 or min(of_y) == max(of_y) == 0:
        return not (_apart_in_plane(x, y, slack) or _apart_in_plane(y, x, slack))

    # Each must pass through the other's plane, or lead a surface through it.
    x_passes = min(of_x) < 0 < max(of_x)
    y_passes = min(of_y) < 0 < max(of_y)
    if not (x_passes or y_passes):
        return False
    if not (x_passes or _passes_at_a_side(triangles, t, of_x, (y[0], n), slack)):
        return False
    if not (y_passes or _passes_at_a_side(triangles, u, of_y, (x[0], m), slack)):
        return False

    line = unit(cross(m, n))
    x_low, x_high = _stretch(x, of_x, x[0], line)
    y_low, y_high = _stretch(y, of_y, x[0], line)
    return bool(min(x_high, y_high) - max(x_low, y_low) > slack)
