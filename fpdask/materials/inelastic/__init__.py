"""Inelastic laws, whose stress depends on the history of the deformation. Each has one file."""
