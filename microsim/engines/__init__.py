"""Two independent answers to one question, simulated and solved, in one Result type."""
