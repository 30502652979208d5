"""Turn rates into functions of numbers, with their Jacobians."""
