"""GMRES beside an engine, with the vectors on its device."""
