"""Integrals over pairs of elements that may be curved, with shape functions of any degree."""
