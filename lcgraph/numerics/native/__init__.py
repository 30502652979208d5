"""Machine code for the arithmetic of a model, once a job is long enough to repay it."""
