"""The exact engine: expected values with no sampling error."""
