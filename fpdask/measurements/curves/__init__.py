"""Reading the curves of homogeneous tests from tables."""
