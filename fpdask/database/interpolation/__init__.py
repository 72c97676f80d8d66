"""Builds with a tolerance: which entries of a grid to solve, and how to interpolate the others."""
