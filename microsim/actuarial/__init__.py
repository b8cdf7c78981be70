"""Insurance contracts and portfolios: premiums, reserves and risk."""
