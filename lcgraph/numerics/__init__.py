"""The CasADi bridge, root finding, integration and eigenproblems. It knows no biology."""
