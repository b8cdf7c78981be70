"""The tables of a scenario file. Each module has the keys of one, and builds its object."""
