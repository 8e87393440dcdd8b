"""The design: the planned terms laid along the grid, and their prior precision."""
