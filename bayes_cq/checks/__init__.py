"""Checks of a fit: calibration, sensitivity and cross-validation, each a `Finding`."""
