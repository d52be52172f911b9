"""Meshes: validation, topology, repair and files."""
