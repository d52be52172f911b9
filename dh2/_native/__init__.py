"""Compiled code's foundations: the compiler settings, explicit vectors and the thread pool."""
