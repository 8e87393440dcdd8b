"""The log-likelihood as a function of θ: one objective for each likelihood."""
