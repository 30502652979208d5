"""Exact derivatives of equilibria and of projections."""
