"""The reports of the two calibrations."""
