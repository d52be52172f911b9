"""The assembly's integrals on a GPU. The host makes the lists, and the values never leave the GPU."""
