"""The CPU engine.

Its kernels see real views of complex arrays, so a Plan's positions are doubled there. Each thread calls the same
kernel, and takes its next piece of work from `counter`.
"""
