"""Materials as cards for finite-element solvers. Each solver has one file in ``solvers``."""
