"""Plots, each drawn from one result of a fit."""
