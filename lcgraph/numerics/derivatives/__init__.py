"""Derivatives of equilibria and of trajectories."""
