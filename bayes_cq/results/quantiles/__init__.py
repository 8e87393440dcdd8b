"""Results in the response's own units."""
