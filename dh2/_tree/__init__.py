"""Cluster trees, blocks and directions."""
