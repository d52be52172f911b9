"""Engines, which run a Plan."""
