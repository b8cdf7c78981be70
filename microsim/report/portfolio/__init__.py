"""The reports of `price` and `stress`."""
