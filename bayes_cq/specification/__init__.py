"""What to fit: the formula, grid, prior and options, checked and frozen. No data."""
