"""Plots: functions from the tables of a result to matplotlib Axes."""
