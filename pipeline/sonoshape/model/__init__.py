"""Builds the model and its method from the settings."""
