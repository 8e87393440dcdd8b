"""The paper's comparison methods, written from its description. Each is made monotone in τ.

A method takes the training table, the new table and τ, and returns (rows, levels) quantiles.
"""
