"""Plane-wave scattering from end to end, for `dh2 scatter` and `dh2 demo`."""
