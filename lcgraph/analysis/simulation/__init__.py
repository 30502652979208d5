"""Finite populations: simulated, or exactly as a branching process."""
