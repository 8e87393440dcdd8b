"""Curves: their container, and their recovery from noisy or gappy readings."""
