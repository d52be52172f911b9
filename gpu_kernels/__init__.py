"""CUDA kernels and their CuPy launchers. This package knows only arrays, and is private to dh2."""

from dh2_gpu.card import Card, Host, open_cards
from dh2_gpu.program import Fork, Mode, Program, Step
from dh2_gpu.sources import constant

__all__ = ["Card", "Fork", "Host", "Mode", "Program", "Step", "constant", "open_cards"]
