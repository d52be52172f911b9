"""Integrals over pairs of flat elements with constant or linear shape functions, partly in closed form."""
