"""How kernels are compiled and cached. No statistics, and the only use of Numba's internals."""
