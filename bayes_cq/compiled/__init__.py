"""Inner loops that Numba compiles. Import them inside functions: Numba is slow to load."""
