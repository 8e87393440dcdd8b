"""The covariate side of each kind of term, learned from the training rows."""
