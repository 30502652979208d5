"""The compiled `Model`: its states, events, parameters and matrices."""
