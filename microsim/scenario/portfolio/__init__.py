"""Files that describe policies, and the work of `price` and `stress`."""
