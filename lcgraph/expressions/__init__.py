"""Immutable rate expressions: parse, substitute, evaluate, print as text and LaTeX."""
