"""A whole fit: the draws of an engine, and every step that is then taken on them."""
