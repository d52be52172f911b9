"""Where compiled kernels are kept between runs.

Numba's own cache looks at a kernel's file alone, so it would go on running the old code of a function that the
kernel calls in another. Here a module's kernels lie in a folder named for a hash of its source and of every
module of the package that it imports, directly or not.
"""

import functools
import hashlib
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock
from numba.core import caching
from numba.core.compiler_lock import global_compiler_lock
from numba.misc.appdirs import user_cache_dir

from dh2._native import notices

_PACKAGE = Path(__file__).resolve().parents[1]
_PATIENCE = 90  # seconds
_IMPORT = re.compile(r"^ *from dh2([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@functools.cache
def _imported(path: Path) -> frozenset[Path]:
    named = set()
    for module, names in _IMPORT.findall(path.read_text("utf-8")):
        stem = _PACKAGE.joinpath(*module.split("."))
        named |= {stem.with_suffix(".py"), *(stem / f"{name}.py" for name in re.findall(r"\w+", names))}
    return frozenset(each for each in named if each.is_file())


@functools.cache
def _source_hash(path: Path) -> str:
    reached = {path}
    while new := set().union(*map(_imported, reached)) - reached:
        reached |= new
    return hashlib.sha256(b"\0".join(each.read_bytes() for each in sorted(reached))).hexdigest()[:20]


class _Locator(caching._CacheLocator):  # type: ignore[misc]
    def __init__(self, function: Any, file: str) -> None:
        self._py_file = file
        self._line = function.__code__.co_firstlineno
        self._hash = _source_hash(Path(file).resolve())
        root = os.environ.get("NUMBA_CACHE_DIR") or user_cache_dir("dh2", False)
        self._folder = Path(root, "kernels", f"{function.__module__}-{self._hash}")

    def get_cache_path(self) -> str:
        return str(self._folder)

    def get_source_stamp(self) -> str:
        return self._hash

    def get_disambiguator(self) -> str:
        return str(self._line)

    @classmethod
    def from_function(cls, function: Any, file: str) -> "_Locator":
        return cls(function, file)


class _Implementation(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """Where the folder cannot be read or written, each process compiles for itself."""

    _impl_class = _Implementation

    def has(self, signature: Any, context: Any) -> bool:
        """Unlike loading, this does not wait while another kernel compiles."""
        with suppress(OSError):
            return self._index_key(signature, context.codegen()) in self._cache_file._load_index()
        return False

    @contextmanager
    def alone(self) -> Iterator[None]:
        """While another process compiles this kernel, wait for that instead of doing the same."""
        with ExitStack() as held:
            with suppress(OSError):
                if not global_compiler_lock.is_locked():  # or else two threads could wait for each other
                    notices.compiling()
                    Path(self.cache_path).mkdir(parents=True, exist_ok=True)
                    held.enter_context(FileLock(Path(self.cache_path, f"{self._py_func.__name__}.lock"), _PATIENCE))
            yield

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(OSError):
            if (found := super().load_overload(signature, context)) is not None:
                return found
        notices.compiling()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, compiled)
