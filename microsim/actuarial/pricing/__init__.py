"""What one policy costs: premiums, reserves, and the other tables of `microsim price`."""
