"""From field data to a model, with the uncertainty of its parameters."""
