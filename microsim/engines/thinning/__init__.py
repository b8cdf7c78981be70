"""The simulation engine: lives drawn one by one, by thinning, in compiled code."""
