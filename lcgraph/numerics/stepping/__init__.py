"""Move a population through time, and recognise its orbits."""
