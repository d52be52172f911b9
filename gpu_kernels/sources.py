"""The `.cu` files, the kernels in each, and the sizes that launches must agree on with them."""

import functools
import re
from pathlib import Path

FOLDER = Path(__file__).with_name("kernels")
OPTIONS = ("--std=c++17",)
FILES = {
    "products.cu": ("products",),
    "panels.cu": ("panels",),
    "sums.cu": ("sums", "clear"),
    "vectors.cu": ("measure", "enter", "leave"),
}
REALS = {"complex64": "float", "complex128": "double"}

THREADS = {"products": 64, "panels": 64, "sums": 128, "clear": 128, "measure": 128, "enter": 128, "leave": 128}
STRIP, SOURCES, SHARES = 16, 64, 32


def instantiation(kernel: str, dtype: str) -> str:
    return kernel if kernel == "measure" else f"{kernel}<{REALS[dtype]}>"


def instantiations(file: str) -> list[str]:
    return sorted({instantiation(kernel, dtype) for kernel in FILES[file] for dtype in REALS})


@functools.cache
def source(file: str) -> str:
    """With its includes written out, since CuPy's compile cache would not see them change."""
    text = (FOLDER / file).read_text().replace("#pragma once\n", "")
    return re.sub(r'#include "(.+)"', lambda match: source(match[1]), text)
