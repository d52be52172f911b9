"""The Helmholtz kernel: its Green's function, and weighted sums of its boundary integral operators."""
