"""Algorithms 1 and 2 of Deng and Yang."""
