"""CUDA kernels and their CuPy launchers. This package knows only arrays, and is private to dh2."""

from dh2_gpu.gpu import Found, Gpu, Host, open_gpus
from dh2_gpu.program import Fork, Mode, Program, Step
from dh2_gpu.sources import constant

__all__ = ["Fork", "Found", "Gpu", "Host", "Mode", "Program", "Step", "constant", "open_gpus"]
