"""Now in `pricing`."""

from microsim.actuarial.pricing.savings import monthly_saving

__all__ = ["monthly_saving"]
