"""Plots, HTML reports and solver cards."""
