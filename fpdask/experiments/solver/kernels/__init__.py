"""The code that numba compiles, once for all models, and the arrays that it works on.

It solves several materials side by side on the same mesh, one in each *lane* of a vector register.
A *mask* is 1 in the lanes for which something holds and 0 in the others, so that the product of
two masks is their "and", and 1 minus a mask is its "not".
"""
