"""Solving one frequency or a band of them, to the tolerance of the solution."""
