"""Hold each use of the stand-in to the real, installed CuPy."""

import functools
import inspect
import re

import cupy
import cupyx

_ROOTS = {"cupy": cupy, "cupyx": cupyx}


def real(path):
    first, *rest = path.split(".")
    return functools.reduce(getattr, rest, _ROOTS[first])


@functools.cache
def check_call(path, positional, keywords):
    """Compiled functions have their signature only in their docstring."""
    function = real(path)
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        listed = re.findall(r"\w+", (function.__doc__ or "").strip().partition("\n\n")[0])
        assert isinstance(function, cupy.ufunc) or set(keywords) <= set(listed), f"{path} does not take {keywords}"
    else:
        signature.bind(*[None] * positional, **dict.fromkeys(keywords))


def like(path):
    """Decorates the stand-in for a function, a method, or a class's __init__."""

    def decorate(function):
        real(path)

        @functools.wraps(function)
        def checked(*arguments, **keywords):
            check_call(path, len(arguments) - (function.__name__ == "__init__"), tuple(keywords))
            return function(*arguments, **keywords)

        return checked

    return decorate
