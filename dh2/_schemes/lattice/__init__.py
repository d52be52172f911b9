"""The default scheme: boxes on a lattice, and compressed bases that a whole level shares."""
