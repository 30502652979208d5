"""Nodes, edges, mating functions, the `LifeCycle` builder and its validation."""
