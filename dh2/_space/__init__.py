"""Unknowns on a mesh: their numbers, supports, masses and Laplacians."""
