"""The `.cu` files, the kernels in each, and the sizes that launches must agree on with them."""

import functools
import itertools
import re
from collections.abc import Sequence
from pathlib import Path

FOLDER = Path(__file__).with_name("kernels")
OPTIONS = ("--std=c++17",)
REALS = {"complex64": "float", "float32": "float", "complex128": "double", "float64": "double"}

# The arguments of templates
_PLAIN: list[tuple[str, ...]] = [()]
_REAL = [("float",), ("double",)]
_SHAPES = [("1",), ("3",)]  # the functions on an element
_BOTH = [real + shapes for real, shapes in itertools.product(_REAL, _SHAPES)]
_ANY_ELEMENT = [(*real, "10") for real in _REAL]
_STORED = [("float", "1"), ("float", "0"), ("double", "0")]  # a panel's reals, and whether it is narrow
_PRODUCTS = [("1", "0"), ("0", "1"), ("1", "1")]  # whether it is multiplied, and whether its transpose is
_PANELS = [stored + products for stored, products in itertools.product(_STORED, _PRODUCTS)]

# For each file its kernels, and for each kernel its template's arguments.
FILES: dict[str, dict[str, Sequence[tuple[str, ...]]]] = {
    "products.cu": {"products": _REAL},
    "panels.cu": {"panels": _PANELS, "narrow": _REAL},
    "sums.cu": {"sums": _REAL, "clear": _REAL},
    "vectors.cu": {"measure": _REAL, "enter": _REAL, "leave": _REAL},
    "solving.cu": {"sparse": _PLAIN, "project": _PLAIN, "subtract": _PLAIN, "normalise": _PLAIN},
    "choosing.cu": {"choose": _PLAIN},
    "pairs.cu": {"pairs": _BOTH, "gather": _REAL, "mirror": _REAL, "squares": _REAL},
    "curved_pairs.cu": {"curved_pairs": _REAL},
    "graded.cu": {"graded_triangles": _SHAPES, "graded_segments": _SHAPES},
    "blocks.cu": {"blocks": _BOTH, "store": [("float", "float"), ("double", "float"), ("double", "double")]},
    "curved_blocks.cu": {"curved_blocks": _REAL},
    "moments.cu": {"moments": _BOTH + _ANY_ELEMENT, "combine": _REAL},
    "fields.cu": {"loads": _PLAIN, "radiate": _PLAIN, "contract": _REAL, "trim": _REAL},
}
_FILE_OF = {kernel: file for file, kernels in FILES.items() for kernel in kernels}


def file_of(kernel: str) -> str:
    """The kernel may be named with its template's arguments."""
    return _FILE_OF[kernel.partition("<")[0]]


def named(kernel: str, *arguments: object) -> str:
    """Such as `pairs<float, 3>`, from a NumPy type and a number."""
    words = [str(int(each)) if isinstance(each, int) else REALS.get(str(each), str(each)) for each in arguments]
    return f"{kernel}<{', '.join(words)}>" if words else kernel


def instantiations(file: str) -> list[str]:
    return [named(kernel, *each) for kernel, arguments in FILES[file].items() for each in arguments]


def _expanded(file: str, met: set[str]) -> str:
    if file in met:
        return ""
    met.add(file)
    text = (FOLDER / file).read_text("utf-8").replace("#pragma once\n", "")
    return re.sub(r'#include "(.+)"', lambda match: _expanded(match[1], met), text)


@functools.cache
def source(file: str) -> str:
    """With its includes written out, since CuPy's compile cache would not see them change."""
    return _expanded(file, set())


@functools.cache
def constant(kernel: str, name: str = "THREADS") -> int:
    """As the kernel's file defines it."""
    [value] = re.findall(rf"\b{name} = (\d+)[,;]", source(file_of(kernel)))
    return int(value)
