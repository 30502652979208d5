"""What a population does through time, and in the long run."""
