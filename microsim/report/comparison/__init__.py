"""The report of a comparison: `report` orders the sections, and `view` is what they all read."""
