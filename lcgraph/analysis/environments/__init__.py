"""Sets of models: growth in a random environment, and life table response experiments."""
