"""The terms that a material is put together from: energies, foams, fibres and inelastic laws.

This is the only part of discovery that knows one kind of term from another.
"""
