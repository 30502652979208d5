"""Draw whole individuals from tables of events, in loops that Numba compiles."""
