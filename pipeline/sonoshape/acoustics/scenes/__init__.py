"""Simulated scenes outside the paper's model. They share no mesh and no operator with the inversion."""
