"""A database of projection matrices, and its summary."""
