"""Files that describe what to estimate, and the work of `fit` and `calibrate`."""
