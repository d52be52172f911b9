"""Check the points and the directions that a caller hands in: one, or a row each."""

import numbers
from typing import Any

from dh2._arrays import Array
from dh2._errors import InputError
from dh2._mesh.tables import point_table


def is_one(given: Any) -> bool:
    """Whether it is a single point, and no list of them."""
    first = given[0] if isinstance(given, list | tuple) and given else None
    return isinstance(first, numbers.Number) or getattr(given, "ndim", None) == 1


def as_points(given: Any, dimension: int, name: str, singular: str) -> Array:
    """(points, dimension) finite coordinates. The two names are for messages, as in "points" and "Point"."""
    table = point_table([given] if is_one(given) else given, name, singular)
    if table.shape[1] != dimension:
        raise InputError(f"The {name} have {table.shape[1]} coordinates, but the mesh has {dimension}.")
    return table


def check_directions(lengths: Array) -> None:
    if not lengths.all():
        raise InputError(f"Direction {lengths.argmin()} is zero, so it points nowhere.")
