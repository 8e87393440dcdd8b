"""The design: thresholds, both sides of each term, and the prior precision."""
