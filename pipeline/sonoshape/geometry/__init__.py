"""Domains, meshes, contours, connected parts and pixels."""
