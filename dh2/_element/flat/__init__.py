"""Flat triangles, straight segments and single points: their geometry, their rules, and the integrals over pairs."""
