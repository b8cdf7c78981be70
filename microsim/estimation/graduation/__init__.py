"""Graduation: crude rates replaced by a law, or by a smooth curve, one transition at a time."""

from microsim.estimation.graduation.fitting import graduate

__all__ = ["graduate"]
