"""Estimating laws from data, with one Fit type."""
