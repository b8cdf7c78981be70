"""What can happen: laws, sojourns, transitions, shocks and the Model that holds them."""
