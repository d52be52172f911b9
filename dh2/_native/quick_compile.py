"""Spare Numba the work that a kernel does not need.

By itself it optimises each inner function three times and makes machine code of it, and then does so again within each
caller. Here only the whole kernel is optimised.
"""

import contextlib
import gc
from collections.abc import Iterator
from typing import Any

from numba.core import codegen, compiler
from numba.core.compiler_lock import global_compiler_lock


class _Library(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _WithoutCode:
    """The code generator, for a function that has no place in memory in which to note its environment."""

    def __init__(self, generator: Any) -> None:
        self._generator = generator

    def __getattr__(self, name: str) -> Any:
        return (lambda *_: None) if name == "set_env" else getattr(self._generator, name)


class _LinkedOnly(_Library):
    @property
    def codegen(self) -> Any:
        return _WithoutCode(self._codegen)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class InnerCompiler(compiler.Compiler):  # type: ignore[misc]
    """For functions that only kernels call."""

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _LinkedOnly(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


@contextlib.contextmanager
def quickly(context: Any) -> Iterator[None]:
    """Numba makes millions of small objects, which the collector would go through again and again."""
    with global_compiler_lock:
        generator = context.codegen()
        collecting = gc.isenabled()
        usual = generator._library_class
        generator._library_class = _Library
        gc.disable()
        try:
            yield
        finally:
            generator._library_class = usual
            if collecting:
                gc.enable()
