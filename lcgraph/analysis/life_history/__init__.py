"""The life of an individual: its length, its offspring, and the time between generations."""
