"""Likelihoods turn cells into a value, a score and a curvature. They see no terms."""
