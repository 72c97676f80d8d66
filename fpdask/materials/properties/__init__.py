"""Properties that follow from a material alone: its moduli, stability and polyconvexity."""
