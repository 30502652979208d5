"""Lower a life cycle to the tables from which a simulation draws whole individuals."""
