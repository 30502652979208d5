"""Find the equilibria of a `System`, and follow them as a parameter changes."""
