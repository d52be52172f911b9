"""Where work is done: on the CPU or a GPU, by one process or by MPI ranks. Nothing outside asks which."""
