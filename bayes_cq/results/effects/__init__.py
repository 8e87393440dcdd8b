"""Results on the model's scale: each term's effect, and its tests."""
