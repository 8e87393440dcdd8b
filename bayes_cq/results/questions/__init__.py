"""The questions that a fit answers. `Fit` inherits them, and plots and the report ask them too."""
