"""The analyses of a compiled model, each with its result types."""
