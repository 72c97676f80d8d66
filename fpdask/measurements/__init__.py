"""Making measurements from lab files, arrays and simulations."""
