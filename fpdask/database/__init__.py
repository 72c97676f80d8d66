"""Specs, the layout of a database, its lazy build and its netCDF files."""
