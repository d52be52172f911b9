"""Check the vectors that a caller hands in."""

import contextlib
import importlib
from typing import Any

import numpy as np

from dh2._errors import InputError

_DLPACK_CUDA = (2, 13)  # device memory, and managed


def on_gpu(values: Any) -> bool:
    return type(values).__module__.partition(".")[0] == "cupy"


def taken(values: Any) -> Any:
    """Another library's array on a GPU as CuPy's, in place; anything else as it is."""
    if on_gpu(values) or isinstance(values, np.ndarray):
        return values
    by_dlpack = hasattr(values, "__dlpack_device__") and values.__dlpack_device__()[0] in _DLPACK_CUDA
    if not (by_dlpack or hasattr(values, "__cuda_array_interface__")):
        return values
    try:
        cupy = importlib.import_module("cupy")
    except ImportError:
        raise InputError("The array is on a GPU, and CuPy is not installed. Copy it to the host.") from None
    return cupy.from_dlpack(values) if by_dlpack else cupy.asarray(values)


def as_rows(values: Any, size: int, name: str = "The vector", keep_singles: bool = False) -> Any:
    """(k, size) finite complex128, from (size,) or (size, k); on the GPU if it is there already."""
    values = _as_array(values, name)
    if values.ndim not in (1, 2) or values.shape[0] != size:
        raise InputError(
            f"{name} has the wrong length: its shape is {values.shape}, "
            f"and this operator needs ({size},) or ({size}, k)."
        )
    dtype = np.complex64 if keep_singles and values.dtype == np.complex64 else np.complex128
    with values.device if on_gpu(values) else contextlib.nullcontext():
        rows = values[None] if values.ndim == 1 else values.T
        rows = rows.astype(dtype, order="C", copy=False)
        _check_finite(rows, name)
    return rows


def _as_array(values: Any, name: str) -> Any:
    values = taken(values)
    if not on_gpu(values):
        try:
            values = np.asarray(values)
        except ValueError:
            raise InputError(f"{name} has rows of different lengths.") from None
    if values.dtype.kind not in "biufc":
        raise InputError(f"{name} must hold numbers, not {values.dtype}.")
    return values


def _check_finite(rows: Any, name: str) -> None:
    if np.isfinite(rows.view(rows.real.dtype)).all():
        return
    vector, entry = divmod(int((~np.isfinite(rows)).argmax()), rows.shape[1])
    where = f"entry {entry} of vector {vector}" if len(rows) > 1 else f"entry {entry}"
    raise InputError(f"{name} must be finite, but {where} is NaN or infinite.")


def shaped_like(rows: Any, given: Any) -> Any:
    """The inverse of `as_rows`."""
    return rows[0] if np.ndim(given) == 1 else rows.T
