"""Galerkin integrals: matrix entries, and the moments from which leaf bases are made."""
