"""The Solvency II standard formula: its parameters, its shocks, and the capital they give."""
