"""The elements: the tables of each, and its versions of the functions of `kernels/assembly.py`."""
