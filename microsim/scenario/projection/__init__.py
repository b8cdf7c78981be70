"""Files that describe a population to project, and the work of `run` and `compare`."""
