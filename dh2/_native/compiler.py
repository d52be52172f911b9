"""The Numba settings that all kernels share.

Kernels allocate nothing: their callers pass scratch arrays. That lets them do without reference
counts, which would cost an atomic operation for each array that an inner call is handed.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba
import numpy as np
from numba.core import config

from dh2._native.kernel_cache import KernelCache
from dh2._native.notices import Notices
from dh2._native.quick_compile import InnerCompiler, quickly

Function = TypeVar("Function", bound=Callable[..., Any])

# Casts within kernels. A literal would make Numba compile its callee once more, and an unsigned index
# spares the test for a negative one.
signed: Callable[[Any], int] = np.int64  # type: ignore[assignment]
unsigned: Callable[[Any], int] = np.uint64  # type: ignore[assignment]

_SHARED = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_INNER = {"no_cpython_wrapper": True, "pipeline_class": InnerCompiler, **_SHARED}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    compiled = numba.njit(**_SHARED)(function)
    compiled._cache = KernelCache(function)
    here = compiled.compile

    def compile_for(signature: Any) -> Any:
        if compiled._cache.has(signature, compiled.targetctx):
            return here(signature)
        if Notices.delegate:
            Notices.delegate(compiled, signature)
        with compiled._cache.alone(), quickly(compiled.targetctx):
            return here(signature)

    compiled.compile = compile_for
    return cast(Function, compiled)


def inner(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return cast(Function, numba.njit(**_INNER)(function))


def inline(function: Function) -> Function:
    """Compile a function into each of its callers, so that its vectors stay in registers."""
    return cast(Function, numba.njit(forceinline=True, **_INNER)(function))


def vector_registers(features: str, triple: str) -> tuple[int, int]:
    """The width in bytes and the number of a processor's vector registers."""
    present = features.split(",")
    if "+avx512f" in present:
        return 64, 32
    if "+avx" in present:
        return 32, 16
    return 16, 32 if triple.startswith(("aarch64", "arm64")) else 16


def _target_features() -> str:
    chosen = getattr(config, "CPU_FEATURES", None)
    return str(llvmlite.binding.get_host_cpu_features().flatten() if chosen is None else chosen)


REGISTER_BYTES, REGISTER_COUNT = vector_registers(_target_features(), llvmlite.binding.get_process_triple())
