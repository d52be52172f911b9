"""The Plan: flat arrays and ordered stages, which is all that an engine knows."""
