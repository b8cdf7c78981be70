"""The report of a run: `report` orders the sections, and `view` is what they all read."""
