"""Results: labelled estimates and bands, computed from posterior draws."""
