"""Adaptive dynamics: where the invasion of rare mutants takes some traits."""
