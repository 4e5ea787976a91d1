"""Data from known shapes: plain ones, scenes with troubles, and scatterers."""
