"""Calibration of intensities to annual transition matrices."""
