"""Measurement → result."""
