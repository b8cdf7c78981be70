"""Now in `pricing`."""

from microsim.actuarial.pricing.moves import without_moves

__all__ = ["without_moves"]
