"""A GPU on the CPU: the shipped kernels under g++, and a strict stand-in for CuPy."""
