"""What it costs: annuities, lump sums and interest."""
