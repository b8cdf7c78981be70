"""What a portfolio can lose: under named stresses, and over simulated futures."""
