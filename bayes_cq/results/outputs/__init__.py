"""A whole fit as text, as ArviZ data and as a file."""
