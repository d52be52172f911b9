"""CUDA kernels and their CuPy launchers. This package knows only arrays, and is private to dh2."""

from dh2_gpu.card import Card, OutOfMemoryError, UnavailableError, open_cards
from dh2_gpu.program import Mode, Program
from dh2_gpu.sources import SOURCES, STRIP

__all__ = ["SOURCES", "STRIP", "Card", "Mode", "OutOfMemoryError", "Program", "UnavailableError", "open_cards"]
