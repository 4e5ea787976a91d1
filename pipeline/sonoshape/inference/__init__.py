"""The filters, their moments and their stopping rules. NumPy and SciPy only."""
