"""Checks of the numbers and vectors that users give to conditions, fluids and sources."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dh2._arrays import Array
from dh2._errors import InputError

Value = ArrayLike | Callable[[float], ArrayLike]  # a number, one an element of the part, or either by frequency
Number = complex | Callable[[float], complex]


def numbers_of(value: object, name: str, infinite: bool = False) -> Array:
    """One, or a row of them."""
    try:
        array = np.asarray(value)
    except (ValueError, TypeError):
        array = np.asarray(None)
    if array.dtype.kind not in "iufc" or array.ndim > 1:
        raise InputError(f"{name} must be a number, or an array of one an element, not {value!r:.60}.")
    if np.isnan(array).any() or not (infinite or np.isfinite(array).all()):
        raise InputError(f"{name} must be finite.")
    return array.astype(complex)


def impedances_of(
    value: object, name: str, at_zero: str = "Where the pressure vanishes, the condition is Soft."
) -> Array:
    array = numbers_of(value, name, infinite=True)
    if (array == 0).any():
        raise InputError(f"{name} is 0. {at_zero}")
    return array


def check_one_number(value: object, name: str) -> None:
    if callable(value) or numbers_of(value, name).ndim:
        raise InputError(f"{name} must be one number, not {value!r:.60}.")


def positive_number(value: Any, name: str) -> float:
    is_real = np.ndim(value) == 0 and np.asarray(value).dtype.kind in "iuf"
    if not is_real or not 0 < value < np.inf:
        raise InputError(f"{name} must be a positive number, not {value!r:.60}.")
    return float(value)


def real_number(value: Any, name: str, least: float = -np.inf) -> float:
    is_real = np.ndim(value) == 0 and np.asarray(value).dtype.kind in "iuf"
    if not is_real or not np.isfinite(value) or value < least:
        bound = f" of at least {least:g}" if np.isfinite(least) else ""
        raise InputError(f"{name} must be a real number{bound}, not {value!r:.60}.")
    return float(value)


def vector_of(given: Any, name: str) -> tuple[float, ...]:
    try:
        vector = np.asarray(given)
    except (ValueError, TypeError):
        vector = np.asarray(None)
    if vector.dtype.kind not in "iuf" or vector.shape not in ((2,), (3,)) or not np.isfinite(vector).all():
        raise InputError(f"{name} must be three finite numbers, or two in 2D, not {given!r:.60}.")
    return tuple(vector.astype(float).tolist())


def direction_of(given: Any, name: str) -> tuple[float, ...]:
    vector = vector_of(given, name)
    if not any(vector):
        raise InputError(f"{name} is zero, so it points nowhere.")
    return vector
