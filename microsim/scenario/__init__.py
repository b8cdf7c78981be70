"""Scenario files: their schema, loading them, and running them into a folder of outputs."""
