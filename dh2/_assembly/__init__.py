"""Galerkin integrals over spaces: the near field's entries, the moments of leaf bases, and loads of plane waves.

`interfaces.py` says what a back end must do. The host's classes are here, and their twins for a GPU in `cuda/`.
"""
