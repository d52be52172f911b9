"""One operator over the ranks of an MPI communicator."""
