"""Tests that record one force against a travel from any zero: a button, and an indentation."""
