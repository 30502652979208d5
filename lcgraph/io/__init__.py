"""Matrices and databases, read into life cycles."""
