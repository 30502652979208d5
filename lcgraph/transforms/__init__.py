"""Make one life cycle from another."""
