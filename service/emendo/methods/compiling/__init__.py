"""How kernels get their machine code: from a cache on disk, or by a shorter way through numba."""
