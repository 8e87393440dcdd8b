"""Tables, curves and the checked rows of a fit. Nothing here knows of models."""
