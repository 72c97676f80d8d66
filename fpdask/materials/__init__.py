"""Energies and their derivatives."""
