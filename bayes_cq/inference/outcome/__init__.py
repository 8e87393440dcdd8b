"""What an engine leaves: the draws, and the state that results are computed from."""
