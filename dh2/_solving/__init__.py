"""GMRES and its preconditioners, with the vectors on a back end. The twins for a GPU are in `cuda/`."""
