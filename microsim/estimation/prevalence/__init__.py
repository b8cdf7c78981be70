"""Calibration to prevalence: from counts by age and state to a model that holds them steady."""
