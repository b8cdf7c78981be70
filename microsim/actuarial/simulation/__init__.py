"""The simulated valuation of a portfolio: contracts applied to drawn lives."""
