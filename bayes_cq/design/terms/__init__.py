"""Terms: the formula, and the covariate side of each kind of term."""
