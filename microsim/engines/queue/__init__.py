"""Lives that compete for places, on SimPy."""
