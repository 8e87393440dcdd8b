"""The fitted CDFs of new rows in every draw, and their inversion."""
