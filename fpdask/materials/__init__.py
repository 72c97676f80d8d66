"""Materials: their energies, their inelastic laws, and their stresses along a path."""
