"""The passes that turn a life cycle into a model, one to a file."""
