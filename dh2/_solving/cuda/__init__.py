"""What a solve needs on a GPU, by our own kernels: they need neither cuBLAS nor cuSPARSE, and their bits never vary."""
