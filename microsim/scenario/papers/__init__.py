"""The four texts that the shipped models come from, recomputed: `microsim reproduce`."""
