"""Load vectors, potentials and far-field patterns."""
