"""Predictors turn parameters into cells, and pull derivatives back. They see no response."""
