"""Check the vectors that a caller hands in."""

from typing import Any

import numpy as np

from dh2._errors import InputError


def on_gpu(values: Any) -> bool:
    return type(values).__module__.partition(".")[0] == "cupy"


def as_rows(values: Any, size: int, name: str = "The vector") -> Any:
    """(k, size) finite complex128, from (size,) or (size, k); on the GPU if it is there already."""
    if not on_gpu(values):
        try:
            values = np.asarray(values)
        except ValueError:
            raise InputError(f"{name} has rows of different lengths.") from None
    if values.dtype.kind not in "biufc":
        raise InputError(f"{name} must hold numbers, not {values.dtype}.")
    if values.ndim not in (1, 2) or values.shape[0] != size:
        raise InputError(
            f"{name} has the wrong length: its shape is {values.shape}, "
            f"and this operator needs ({size},) or ({size}, k)."
        )
    rows = (values[None] if values.ndim == 1 else values.T).astype(np.complex128, order="C", copy=False)
    if not np.isfinite(rows.view(np.float64)).all():
        vector, entry = divmod(int((~np.isfinite(rows)).argmax()), size)
        where = f"entry {entry}" + (f" of vector {vector}" if len(rows) > 1 else "")
        raise InputError(f"{name} must be finite, but {where} is NaN or infinite.")
    return rows


def shaped_like(rows: Any, given: Any) -> Any:
    """The inverse of `as_rows`."""
    return rows[0] if np.ndim(given) == 1 else rows.T
