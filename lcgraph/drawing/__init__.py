"""Diagrams of life cycles, and plots of labelled arrays."""
