"""Readers, and every check on what a user gives."""
