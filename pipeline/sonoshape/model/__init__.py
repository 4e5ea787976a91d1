"""Mesh, kernels, operators, priors and level maps. NumPy and SciPy only."""
