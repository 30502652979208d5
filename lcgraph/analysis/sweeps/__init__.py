"""Sweeps: the same analysis for many sets of parameters."""
