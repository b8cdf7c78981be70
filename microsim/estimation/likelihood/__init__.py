"""Maximum likelihood on exact histories and on panels."""

from microsim.estimation.likelihood.fitting import fit

__all__ = ["fit"]
