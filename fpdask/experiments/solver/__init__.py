"""The compiled finite-element solver."""
