"""Lab files, arrays and simulations → measurements."""
