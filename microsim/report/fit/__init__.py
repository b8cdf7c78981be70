"""The report of a fit: `report` orders the sections."""
