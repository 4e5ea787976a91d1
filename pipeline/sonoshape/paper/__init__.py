"""Deng and Yang's Algorithms 1 and 2: their level set, operator and filter. docs/paper.md describes them."""
