"""The exact valuation of a portfolio: policies share their lifelines and their schedules."""
