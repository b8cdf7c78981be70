"""The simulated valuation of a portfolio: contracts applied to drawn lives."""

from microsim.actuarial.simulation.simulate import Simulator, replicate

__all__ = ["Simulator", "replicate"]
